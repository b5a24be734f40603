#include "result/singletons/singleton_writer.h"

#include <stdlib.h>
#include <string.h>

#include "result/json.h"
#include "result/singletons/block.h"
#include "result/singletons/copy_times.h"
#include "result/singletons/csv_writer.h"
#include "result/singletons/event_codec.h"
#include "result/singletons/sink.h"
#include "result/singletons/table_faults.h"
#include "result/trial_json.h"

#define FLUSH_PERIOD SECOND
#define EVENTS_PAYLOAD_SIZE (16U << 10)

/* Each stream fills blocks of its own, so no event has to name its stream. */
struct open_block {
    uint8_t *end;
    bool reflected;
    nanos_t t0;
    struct event_codec codec;
    struct copy_times copies;
    uint8_t payload[EVENTS_PAYLOAD_SIZE + EVENT_MAX_SIZE];
};

struct singleton_writer {
    struct open_block *blocks; /* for the binary form */
    struct csv_writer *csv;    /* for CSV */
    unsigned block_count;
    uint32_t blocks_written;
    nanos_t watermark;
    nanos_t next_flush;
    struct sink sink;
};

struct singleton_writer *singleton_writer_open(const char *path, struct error *err)
{
    struct singleton_writer *writer = calloc(1, sizeof(*writer));

    if (!writer) {
        error_no_memory(err);
        return NULL;
    }
    if (sink_open(&writer->sink, path, err) < 0) {
        free(writer);
        return NULL;
    }
    writer->watermark = NANOS_UNDEFINED;
    writer->next_flush = NANOS_UNDEFINED;
    return writer;
}

static void write_block(struct singleton_writer *writer, enum block_type type, unsigned stream,
                        const uint8_t *payload, size_t size)
{
    struct block_head head = {(uint32_t)size, type, (uint16_t)stream,
                              block_checksum(payload, (uint32_t)size)};
    uint8_t bytes[BLOCK_HEAD_SIZE];

    block_head_put(bytes, &head, writer->blocks_written++);
    sink_write(&writer->sink, bytes, sizeof(bytes));
    sink_write(&writer->sink, payload, size);
}

/* Takes json. */
static int write_json_block(struct singleton_writer *writer, enum block_type type, json_t *json,
                            struct error *err)
{
    char *text = json ? json_dumps(json, JSON_COMPACT) : NULL;

    json_decref(json);
    if (!text)
        return error_no_memory(err);

    size_t size = strlen(text);

    if (size <= BLOCK_MAX_PAYLOAD)
        write_block(writer, type, 0, (const uint8_t *)text, size);
    free(text);
    if (size > BLOCK_MAX_PAYLOAD)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "the run's description takes %zu bytes, too many for '%.400s'; store the "
                         "singletons as CSV",
                         size, writer->sink.path);
    return 0;
}

static void begin_events(struct open_block *block)
{
    block->end = block->payload + BLOCK_WATERMARK_SIZE;
    event_codec_reset(&block->codec, block->t0);
    copy_times_begin_block(&block->copies);
}

static void write_events(struct singleton_writer *writer, unsigned stream)
{
    struct open_block *block = &writer->blocks[stream];

    if (block->copies.size > 0)
        write_block(writer, BLOCK_COPIES, stream, block->copies.payload, block->copies.size);
    block_put_number(block->payload, (uint64_t)writer->watermark, BLOCK_WATERMARK_SIZE);
    write_block(writer, BLOCK_EVENTS, stream, block->payload,
                (size_t)(block->end - block->payload));
    begin_events(block);
}

static int start_binary(struct singleton_writer *writer, const json_t *context,
                        const struct meter_config *configs, struct error *err)
{
    unsigned count = (unsigned)json_array_size(json_object_get(context, "streams"));
    uint8_t preamble[SINGLETON_PREAMBLE_SIZE] = SINGLETON_MAGIC;

    writer->blocks = calloc(count, sizeof(*writer->blocks));
    if (!writer->blocks)
        return error_no_memory(err);
    writer->block_count = count;

    json_t *meters = json_array();

    for (unsigned i = 0; i < count; i++) {
        writer->blocks[i].reflected = configs[i].kind == METER_REFLECTED;
        writer->blocks[i].t0 = configs[i].t0;
        copy_times_init(&writer->blocks[i].copies);
        begin_events(&writer->blocks[i]);
        json_array_append_new(meters, block_config_to_json(&configs[i]));
    }
    block_put_number(preamble + SINGLETON_MAGIC_SIZE, SINGLETON_VERSION, 4);
    sink_write(&writer->sink, preamble, sizeof(preamble));
    return write_json_block(
        writer, BLOCK_HEADER,
        json_pack("{so so}", "context", json_deep_copy(context), "meters", meters), err);
}

int singleton_writer_start(struct singleton_writer *writer, const json_t *context,
                           struct meter_config *configs, struct error *err)
{
    const char *extension = strrchr(writer->sink.path, '.');

    if (extension && strcasecmp(extension, ".csv") == 0) {
        writer->csv =
            csv_writer_create(&writer->sink, json_object_get(context, "streams"), configs);
        if (!writer->csv)
            return error_no_memory(err);
        table_faults_remove(writer->sink.path);
    }
    if (sink_replace(&writer->sink, err) < 0 ||
        (!writer->csv && start_binary(writer, context, configs, err) < 0))
        return -1;
    sink_flush(&writer->sink);
    return 0;
}

void singleton_writer_sent(struct singleton_writer *writer, unsigned stream,
                           const struct sent_event *event)
{
    if (writer->csv)
        return;

    struct open_block *block = &writer->blocks[stream];

    block->end = event_put_sent(&block->codec, block->end, event);
    if (block->end >= block->payload + EVENTS_PAYLOAD_SIZE)
        write_events(writer, stream);
}

void singleton_writer_arrived(struct singleton_writer *writer, unsigned stream,
                              const struct arrival_event *event)
{
    if (writer->csv)
        return;

    struct open_block *block = &writer->blocks[stream];

    block->end = event_put_arrival(&block->codec, block->end, event, block->reflected);
    copy_times_note(&block->copies, event);
    if (block->end >= block->payload + EVENTS_PAYLOAD_SIZE || block->copies.size >= COPY_TIMES_SIZE)
        write_events(writer, stream);
}

static void put_note(struct singleton_writer *writer, unsigned stream, bool arrival, uint64_t seq,
                     uint16_t note)
{
    if (writer->csv)
        return;

    struct open_block *block = &writer->blocks[stream];

    block->end = event_put_note(&block->codec, block->end, arrival, seq, note);
    if (block->end >= block->payload + EVENTS_PAYLOAD_SIZE)
        write_events(writer, stream);
}

void singleton_writer_query(struct singleton_writer *writer, unsigned stream, uint64_t seq,
                            uint16_t id)
{
    put_note(writer, stream, false, seq, id);
}

void singleton_writer_reply(struct singleton_writer *writer, unsigned stream,
                            struct dns_reply reply)
{
    put_note(writer, stream, true, 0,
             reply.rcode | (reply.truncated ? NOTE_TRUNCATED : 0) |
                 (reply.untimed ? NOTE_UNTIMED : 0));
}

static void flush(struct singleton_writer *writer)
{
    for (unsigned i = 0; i < writer->block_count; i++)
        write_events(writer, i);
    sink_flush(&writer->sink);
}

void singleton_writer_advance(struct singleton_writer *writer, nanos_t now)
{
    writer->watermark = now;
    if (now < writer->next_flush)
        return;
    writer->next_flush = now < NANOS_NEVER - FLUSH_PERIOD ? now + FLUSH_PERIOD : NANOS_NEVER;
    flush(writer);
}

/* A stream of the result without what `analyze` works out anew. */
static json_t *stream_context(json_t *stream, json_t *corrupt)
{
    static const char *const figures[] = {"one_way",   "reverse", "round_trip", "ranges",
                                          "reflector", "metrics", "verdict"};
    json_t *count =
        json_at(stream, json_at(stream, "round_trip") ? "round_trip.corrupt" : "one_way.corrupt");
    json_t *context = json_copy(stream);

    json_array_append(corrupt, count ? count : json_null());
    for (size_t i = 0; i < sizeof(figures) / sizeof(*figures); i++)
        json_object_del(context, figures[i]);
    return context;
}

static json_t *trailer(const json_t *result, nanos_t now)
{
    json_t *context = json_copy((json_t *)result);
    json_t *streams = json_array();
    json_t *corrupt = json_array();
    json_t *stream;
    size_t index;

    json_array_foreach (json_object_get(result, "streams"), index, stream) {
        json_array_append_new(streams, stream_context(stream, corrupt));
    }
    json_object_set_new(context, "streams", streams);
    return json_pack("{so so sI}", "context", context, "corrupt", corrupt, "end_ns",
                     (json_int_t)now);
}

int singleton_writer_finish(struct singleton_writer *writer, nanos_t now,
                            const struct trial_result *result, struct error *err)
{
    json_t *document = trial_to_json(result, RESULT_WITHOUT_SERIES, err);
    int status = document ? 0 : -1;

    flush(writer);
    if (writer->csv)
        csv_writer_finish(writer->csv);
    if (status == 0)
        status = writer->csv ? table_faults_write(writer->sink.path, result, document, err)
                             : write_json_block(writer, BLOCK_TRAILER, trailer(document, now), err);
    json_decref(document);
    return sink_finish(&writer->sink, err) < 0 ? -1 : status;
}

void singleton_writer_close(struct singleton_writer *writer)
{
    if (!writer)
        return;
    sink_close(&writer->sink);
    csv_writer_destroy(writer->csv);
    for (unsigned i = 0; i < writer->block_count; i++)
        copy_times_free(&writer->blocks[i].copies);
    free(writer->blocks);
    free(writer);
}
