/* Replays the binary singleton form into meters, block by block. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "metrics/batch.h"
#include "metrics/span.h"
#include "result/analyze/input.h"
#include "result/analyze/replay.h"
#include "result/json.h"
#include "result/singletons/block.h"
#include "result/singletons/copy_times.h"
#include "result/singletons/event_codec.h"

/* What a meter takes when its late_window is 0. */
#define LEAST_LATE_WINDOW (3 * SECOND)
/* Sequence numbers stay far below this, which keeps sums of them from wrapping. */
#define MAX_SEQ ((uint64_t)1 << 62)

/* Events on their way to a meter. */
struct batch {
    struct sent_batch sent;
    struct arrival_batch arrivals;
};

struct stream_state {
    nanos_t run_tmax;
    nanos_t latest_allowed;
    uint64_t next_seq;
    bool has_sent;
};

struct reader {
    struct replay *replay;
    struct source *source;
    uint64_t offset; /* of the present block */
    uint32_t number; /* of the next */
    struct block_head head;
    uint8_t *payload; /* with EVENT_MAX_SIZE to spare, so decoding need not check each byte */
    size_t capacity;
    nanos_t last_send;
    struct event_codec codec;
    struct copy_times_reader copies; /* for the next block of events */
    struct stream_state states[SINGLETON_MAX_STREAMS];
};

static int damaged(const struct reader *reader, const char *what, struct error *err)
{
    if (reader->offset == SINGLETON_PREAMBLE_SIZE)
        return error_set(err, STATUS_BAD_INPUT, "its header is damaged: %s", what);
    return error_set(err, STATUS_BAD_INPUT,
                     "the block at byte %" PRIu64 " is damaged: %s; to analyze what comes before "
                     "it, copy that part with `head -c %" PRIu64 "`",
                     reader->offset, what, reader->offset);
}

/* 1 if all were read, 0 if the file ends first. */
static int read_bytes(struct reader *reader, uint8_t *bytes, size_t size, struct error *err)
{
    for (size_t piece; size > 0; size -= piece, bytes += piece) {
        piece = size < SOURCE_MAX_PEEK ? size : SOURCE_MAX_PEEK;

        const uint8_t *next = source_peek(reader->source, piece);

        if (!next)
            return input_check(reader->source, err);
        memcpy(bytes, next, piece);
        source_take(reader->source, piece);
    }
    return 1;
}

static bool make_room(struct reader *reader)
{
    size_t needed = reader->head.size + EVENT_MAX_SIZE;

    if (needed > reader->capacity) {
        free(reader->payload);
        reader->payload = calloc(1, needed);
        reader->capacity = needed;
    }
    return reader->payload != NULL;
}

/* 1 for a whole block, 0 if the file ends first. */
static int read_block(struct reader *reader, struct error *err)
{
    uint8_t bytes[BLOCK_HEAD_SIZE];
    int status = read_bytes(reader, bytes, sizeof(bytes), err);

    if (reader->number)
        reader->offset += BLOCK_HEAD_SIZE + reader->head.size;
    if (status <= 0)
        return status;
    if (!block_head_get(bytes, reader->number++, &reader->head))
        return damaged(reader, "a checksum is wrong, or a block is missing", err);
    if (!make_room(reader))
        return error_no_memory(err);
    status = read_bytes(reader, reader->payload, reader->head.size, err);
    if (status > 0 && block_checksum(reader->payload, reader->head.size) != reader->head.checksum)
        return damaged(reader, "a checksum is wrong", err);
    return status;
}

static int read_preamble(struct reader *reader, struct error *err)
{
    uint8_t bytes[SINGLETON_PREAMBLE_SIZE];
    int status = read_bytes(reader, bytes, sizeof(bytes), err);

    if (status < 0)
        return -1;
    if (status == 0 || memcmp(bytes, SINGLETON_MAGIC, SINGLETON_MAGIC_SIZE) != 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "its first bytes are damaged or missing; copy it again, in binary mode");

    uint64_t version = block_get_number(bytes + SINGLETON_MAGIC_SIZE, 4);

    if (version != SINGLETON_VERSION)
        return error_set(err, STATUS_BAD_INPUT,
                         "it has format version %" PRIu64 ", and this ippmeter reads version %d; "
                         "use a newer ippmeter",
                         version, SINGLETON_VERSION);
    reader->offset = SINGLETON_PREAMBLE_SIZE;
    return 0;
}

/* Takes the context from a header or a trailer, if it describes that many streams. */
static bool take_context(struct replay *replay, const json_t *block, size_t stream_count)
{
    json_t *context = json_at(block, "context");
    const json_t *streams = json_at(context, "streams");

    if (json_array_size(streams) != stream_count)
        return false;
    for (size_t i = 0; i < stream_count; i++)
        if (!json_is_object(json_array_get(streams, i)))
            return false;
    json_decref(replay->context);
    replay->context = json_incref(context);
    /* What a calibration found is not worked out again, so its packets are a plain sample. */
    json_object_set_new(context, "procedure", json_string("measure"));
    json_object_set_new(context, "read_as", json_string("binary"));
    return true;
}

static int take_header(struct reader *reader, const json_t *header, struct error *err)
{
    struct replay *replay = reader->replay;
    const json_t *meters = json_at(header, "meters");
    size_t count = json_array_size(meters);

    if (reader->head.type != BLOCK_HEADER || count == 0 || count > SINGLETON_MAX_STREAMS ||
        !take_context(replay, header, count))
        return damaged(reader, "it does not describe a run", err);
    if (replay_allocate(replay, (unsigned)count, err) < 0)
        return -1;
    for (size_t i = 0; i < count; i++) {
        struct meter_config *config = &replay->streams[i].config;

        if (!block_config_from_json(json_array_get(meters, i), config))
            return damaged(reader, "a stream has impossible settings", err);
        if (config->late_window == 0)
            config->late_window =
                config->tmax > LEAST_LATE_WINDOW ? config->tmax : LEAST_LATE_WINDOW;
        /* The run has checked the times that packets carry. */
        config->stamp_slack = SPAN_LIMIT / 2;
        reader->states[i].run_tmax = config->tmax;
        replay->streams[i].end = config->t0;
    }
    replay->t0 = reader->last_send = replay->streams[0].config.t0;
    return 0;
}

static json_t *payload_as_json(const struct reader *reader)
{
    return json_loadb((const char *)reader->payload, reader->head.size, 0, NULL);
}

static void warn_of_longer_tmax(struct reader *reader, unsigned index)
{
    const struct meter_config *config = &reader->replay->streams[index].config;
    nanos_t run_tmax = reader->states[index].run_tmax;

    if (config->tmax > run_tmax)
        warnings_add(&reader->replay->warnings,
                     "the run had a Tmax of %s and stopped listening accordingly, so whether the "
                     "last missing packets would have come within %s cannot be known",
                     nanos_text(run_tmax).text, nanos_text(config->tmax).text);
}

static int read_header(struct reader *reader, struct error *err)
{
    int status = read_block(reader, err);

    if (status <= 0)
        return status < 0 ? -1 : error_set(err, STATUS_BAD_INPUT, "it ends inside its header");

    json_t *header = payload_as_json(reader);

    status = take_header(reader, header, err);
    json_decref(header);
    if (status < 0 || replay_start(reader->replay, err) < 0)
        return -1;
    for (unsigned i = 0; i < reader->replay->stream_count; i++) {
        reader->states[i].latest_allowed =
            replay_latest_send(reader->replay, &reader->replay->streams[i].config);
        warn_of_longer_tmax(reader, i);
    }
    return 0;
}

static inline bool follows_on(struct stream_state *state, const struct sent_event *event)
{
    bool follows = event->seq == state->next_seq || (!state->has_sent && event->seq < MAX_SEQ);

    state->has_sent = true;
    state->next_seq = event->seq + event->count;
    return follows && singleton_time_in_range(event->time);
}

/* False if the meter refuses an arrival. */
static bool give_batch(struct meter *meter, struct batch *batch)
{
    meter_sent_batch(meter, &batch->sent);

    bool taken = meter_arrived_batch(meter, &batch->arrivals) == batch->arrivals.length;

    batch->sent.length = batch->arrivals.length = 0;
    return taken;
}

/* A note is about what follows it, so the events before it go first. */
static bool take_note(struct replay_stream *stream, struct batch *batch,
                      const struct event_head *head)
{
    uint64_t note = head->time_error;

    if (!stream->dns || note > UINT16_MAX || !give_batch(stream->meter, batch))
        return false;
    if (head->arrival)
        dns_stats_reply(stream->dns, (struct dns_reply){note & NOTE_RCODE, note & NOTE_TRUNCATED,
                                                        note & NOTE_UNTIMED});
    else
        dns_stats_id(stream->dns, head->seq, (uint16_t)note);
    return true;
}

static int replay_events(struct reader *reader, struct replay_stream *stream,
                         struct stream_state *state, struct error *err)
{
    const uint8_t *at = reader->payload + BLOCK_WATERMARK_SIZE;
    const uint8_t *end = reader->payload + reader->head.size;
    bool reflected = stream->config.kind == METER_REFLECTED;
    struct event_codec *codec = &reader->codec;
    const char *never_sent = "a packet arrives that was never sent";
    struct event_head head;
    struct batch batch;

    batch.sent.length = batch.arrivals.length = 0;
    batch.arrivals.reflected = reflected;
    event_codec_reset(codec, stream->config.t0);
    while (at < end) {
        if (!event_get_head(codec, &at, &head) ||
            (head.is_note && !take_note(stream, &batch, &head)))
            return damaged(reader, "an event is malformed", err);
        if (head.is_note)
            continue;
        if ((head.untimed || batch.sent.length == BATCH_EVENTS ||
             batch.arrivals.length == BATCH_EVENTS) &&
            !give_batch(stream->meter, &batch))
            return damaged(reader, never_sent, err);
        if (head.arrival) {
            struct arrival_event event = event_get_arrival(codec, &at, &head, reflected);

            event.claimed = copy_times_next(&reader->copies, event.time);
            if (!singleton_time_in_range(event.time) || event.seq >= state->next_seq ||
                event.count > state->next_seq - event.seq ||
                (event.untimed && !meter_arrived(stream->meter, &event)))
                return damaged(reader, never_sent, err);
            if (!event.untimed)
                arrival_batch_add(&batch.arrivals, &event);
            continue;
        }

        struct sent_event event = event_get_sent(codec, &head);

        if (!follows_on(state, &event))
            return damaged(reader, "a packet is sent out of turn", err);
        if (event.time > state->latest_allowed)
            return replay_too_many_intervals(&stream->config, err);
        if (stream->dns)
            dns_stats_sent(stream->dns, &event);
        if (event.untimed)
            meter_sent(stream->meter, &event);
        else
            sent_batch_add(&batch.sent, &event);
    }
    if (!give_batch(stream->meter, &batch))
        return damaged(reader, never_sent, err);
    return at == end ? 0 : damaged(reader, "its last event is cut short", err);
}

static int take_events(struct reader *reader, struct error *err)
{
    unsigned index = reader->head.stream;

    if (reader->head.type == BLOCK_COPIES &&
        copy_times_load(&reader->copies, reader->payload, reader->head.size))
        return 0;
    if (reader->head.type != BLOCK_EVENTS || index >= reader->replay->stream_count ||
        reader->head.size < BLOCK_WATERMARK_SIZE)
        return damaged(reader, "it is of no known kind", err);

    struct replay_stream *stream = &reader->replay->streams[index];
    nanos_t watermark = (nanos_t)block_get_number(reader->payload, BLOCK_WATERMARK_SIZE);

    if (replay_events(reader, stream, &reader->states[index], err) < 0)
        return -1;
    reader->copies.until_next = 0;
    if ((nanos_t)reader->codec.sent.time > reader->last_send)
        reader->last_send = (nanos_t)reader->codec.sent.time;
    if (watermark > stream->end) {
        stream->end = watermark;
        meter_advance(stream->meter, watermark);
    }
    return replay_check_interrupt(err);
}

static int take_trailer(struct reader *reader, const json_t *trailer, struct error *err)
{
    struct replay *replay = reader->replay;
    nanos_t end = json_nanos_at(trailer, "end_ns");

    if (end == NANOS_UNDEFINED || !take_context(replay, trailer, replay->stream_count))
        return damaged(reader, "it does not describe the run", err);
    replay->complete = json_is_true(json_at(replay->context, "complete"));
    replay->t0 = json_instant_at(replay->context, "t0");
    replay->tf = json_instant_at(replay->context, "tf");
    for (unsigned i = 0; i < replay->stream_count; i++) {
        const json_t *corrupt = json_array_get(json_at(trailer, "corrupt"), i);

        replay->streams[i].end = end;
        replay->streams[i].corrupt = json_is_integer(corrupt) ? json_integer_value(corrupt) : -1;
    }
    if (!source_peek(reader->source, 1))
        return input_check(reader->source, err);
    reader->offset += BLOCK_HEAD_SIZE + reader->head.size;
    return damaged(reader, "it follows the end of the run", err);
}

/* The header's counters and rates are from before the first packet, so they say nothing. */
static void note_cut(struct reader *reader)
{
    static const char *const outcomes[] = {"achieved_pps", "not_sent", "send_error_ns",
                                           "anderson_darling"};
    struct replay *replay = reader->replay;
    json_t *stream;
    size_t index;

    json_object_del(replay->context, "tester");
    json_array_foreach (json_at(replay->context, "streams"), index, stream) {
        json_object_del(stream, "tester");
        for (size_t i = 0; i < sizeof(outcomes) / sizeof(*outcomes); i++)
            json_object_set_new(json_at(stream, "schedule"), outcomes[i], json_null());
    }
    replay->tf = reader->last_send;
    warnings_add(&replay->warnings,
                 "the file ends before its run did, so the figures stop at the last whole block, "
                 "and the tester's own drops are not known");
}

static int read_body(struct reader *reader, struct error *err)
{
    int status;

    while ((status = read_block(reader, err)) > 0 && reader->head.type != BLOCK_TRAILER)
        if (take_events(reader, err) < 0)
            return -1;
    if (status == 0)
        note_cut(reader);
    if (status <= 0)
        return status;

    json_t *trailer = payload_as_json(reader);

    status = take_trailer(reader, trailer, err);
    json_decref(trailer);
    return status;
}

int replay_binary(struct replay *replay, struct source *source, struct error *err)
{
    struct reader *reader = calloc(1, sizeof(*reader));
    int status = -1;

    if (!reader)
        return error_no_memory(err);
    reader->replay = replay;
    reader->source = source;
    if (read_preamble(reader, err) == 0 && read_header(reader, err) == 0)
        status = read_body(reader, err);
    free(reader->payload);
    free(reader);
    return status;
}
