#include <stdlib.h>

#include "result/csv_table.h"
#include "result/replay.h"

#define DEFAULT_TMAX (3 * SECOND)
#define MOST_DEFAULT_INTERVALS 10000
/* Packets without a row are spread between their neighbours in steps no finer than this. */
#define GAP_STEP (100 * MICROSECOND)
#define ARRIVALS_PER_ADVANCE 1024

/* Gives a meter the sends of a stream whose rows are in order. */
struct sender {
    struct meter *meter;
    const struct csv_row *next;
    const struct csv_row *previous; /* the last one sent, or NULL */
    const struct csv_row *end;
};

static nanos_t arrival(const struct csv_row *row)
{
    return row->time + row->flight;
}

static int by_arrival(const void *left, const void *right)
{
    const struct csv_row *a = *(const struct csv_row *const *)left;
    const struct csv_row *b = *(const struct csv_row *const *)right;

    if (arrival(a) != arrival(b))
        return arrival(a) < arrival(b) ? -1 : 1;
    return (a->line > b->line) - (a->line < b->line);
}

static void send_gap(const struct sender *sender)
{
    uint64_t first = sender->previous->seq + 1;
    uint64_t count = sender->next->seq - first;
    uint64_t steps = 1 + (uint64_t)llabs(sender->next->time - sender->previous->time) / GAP_STEP;

    steps = steps < count ? steps : count;
    for (uint64_t step = 0; step < steps; step++) {
        uint64_t seq = first + count * step / steps;

        meter_sent(sender->meter, &(struct sent_event){
                                      .seq = seq,
                                      .time = csv_time_between(sender->previous, sender->next, seq),
                                      .count = (uint32_t)(first + count * (step + 1) / steps - seq),
                                  });
    }
}

static void send_next(struct sender *sender)
{
    const struct csv_row *row = sender->next;

    if (sender->previous)
        send_gap(sender);
    meter_sent(sender->meter,
               &(struct sent_event){row->seq, row->time, 1, row->fate == ROW_UNTIMED});
    sender->previous = row;
    while (sender->next < sender->end && sender->next->seq == row->seq)
        sender->next++;
}

static void replay_arrivals(struct replay_stream *stream, struct sender *sender,
                            const struct csv_row **arrivals, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct csv_row *row = arrivals[i];
        nanos_t now = arrival(row);

        /* The meter needs a packet's send first, even if its delay is negative. */
        while (sender->next < sender->end &&
               (sender->next->seq <= row->seq || sender->previous->time < now))
            send_next(sender);
        if (i % ARRIVALS_PER_ADVANCE == 0)
            meter_advance(stream->meter, now < stream->end ? now : stream->end);
        meter_arrived(stream->meter, &(struct arrival_event){.seq = row->seq,
                                                             .time = now,
                                                             .claimed = NANOS_UNDEFINED,
                                                             .count = 1,
                                                             .untimed = row->fate == ROW_UNTIMED,
                                                             .reflector_seq = row->reflector_seq,
                                                             .reflector_rx = row->reflector_rx,
                                                             .reflector_tx = row->reflector_tx});
    }
}

static int replay_stream(struct replay_stream *stream, const struct csv_stream *rows,
                         struct error *err)
{
    if (rows->count == 0)
        return 0;

    struct sender sender = {stream->meter, rows->rows, NULL, rows->rows + rows->count};
    const struct csv_row **arrivals = calloc(rows->count, sizeof(const struct csv_row *));
    size_t count = 0;

    if (!arrivals)
        return error_no_memory(err);
    for (size_t i = 0; i < rows->count; i++)
        if (csv_row_arrived(&rows->rows[i]))
            arrivals[count++] = &rows->rows[i];
    qsort(arrivals, count, sizeof(const struct csv_row *), by_arrival);
    send_next(&sender);
    replay_arrivals(stream, &sender, arrivals, count);
    while (sender.next < sender.end)
        send_next(&sender);
    free(arrivals);
    return replay_check_interrupt(err);
}

/* What the rows of one stream span. */
struct extent {
    nanos_t first_send;
    nanos_t last_send;
    nanos_t last_event;
    nanos_t longest_flight;
    nanos_t first_undecided;
};

static nanos_t least(nanos_t a, nanos_t b)
{
    return a < b ? a : b;
}

static nanos_t most(nanos_t a, nanos_t b)
{
    return a > b ? a : b;
}

static struct extent extent_of(const struct csv_stream *stream)
{
    struct extent extent = {NANOS_NEVER, NANOS_UNDEFINED, NANOS_UNDEFINED, 0, NANOS_NEVER};

    for (size_t i = 0; i < stream->count; i++) {
        const struct csv_row *row = &stream->rows[i];

        extent.first_send = least(extent.first_send, row->time);
        extent.last_send = most(extent.last_send, row->time);
        extent.last_event = most(extent.last_event, row->time);
        if (row->fate == ROW_UNDECIDED)
            extent.first_undecided = least(extent.first_undecided, row->time);
        if (csv_row_arrived(row)) {
            extent.last_event = most(extent.last_event, arrival(row));
            extent.longest_flight = most(extent.longest_flight, row->flight);
        }
    }
    return extent;
}

static nanos_t tmax_of(const struct replay *replay)
{
    nanos_t given = replay->request->settings.tmax;

    return given == NANOS_UNDEFINED ? DEFAULT_TMAX : given;
}

static void describe_stream(struct replay *replay, const struct csv_table *table, unsigned index)
{
    struct replay_stream *stream = &replay->streams[index];
    struct extent extent = extent_of(&table->streams[index]);
    nanos_t tmax = tmax_of(replay);

    stream->config = (struct meter_config){
        .kind = table->streams[index].kind,
        .tmax = tmax,
        .late_window = most(tmax, DEFAULT_TMAX) + extent.longest_flight,
        .wanted = replay->request->wanted,
    };
    if (table->streams[index].count == 0)
        return;
    stream->end = table->cut ? extent.last_event : extent.last_event + tmax + 1;
    if (extent.first_undecided != NANOS_NEVER) {
        stream->end = least(stream->end, extent.first_undecided + tmax - 1);
        replay->complete = false;
    }
    if (!table->has_time)
        return;
    replay->t0 = index ? least(replay->t0, extent.first_send) : extent.first_send;
    replay->tf = most(replay->tf, extent.last_send);
}

/* One second, or the power of ten above it that keeps the series short. */
static nanos_t default_interval(const struct replay *replay)
{
    nanos_t interval = SECOND;

    while ((replay->tf - replay->t0) / interval >= MOST_DEFAULT_INTERVALS)
        interval *= 10;
    return interval;
}

static int describe(struct replay *replay, const struct csv_table *table, struct error *err)
{
    json_t *streams = json_array();

    replay->context = json_pack("{so}", "streams", streams);
    if (!replay->context)
        return error_no_memory(err);
    replay->complete = !table->cut;
    replay->lacks_time = !table->has_time;
    replay->lacks_seq = !table->has_seq;
    for (unsigned i = 0; i < table->stream_count; i++) {
        if (json_array_append_new(streams, json_pack("{ss}", "name", table->streams[i].name)) < 0)
            return error_no_memory(err);
        describe_stream(replay, table, i);
    }
    for (unsigned i = 0; replay->t0 != NANOS_UNDEFINED && i < table->stream_count; i++) {
        replay->streams[i].config.t0 = replay->t0;
        replay->streams[i].config.interval = default_interval(replay);
    }
    if (table->cut)
        warnings_add(&replay->warnings,
                     "the last line has no end, as a killed run leaves it, so it is left out, and "
                     "packets sent after the last row are unknown and may have been lost; if the "
                     "file is whole, end that line");
    return 0;
}

static int replay_rows(struct replay *replay, struct csv_table *table, struct error *err)
{
    for (unsigned i = 0; i < table->stream_count; i++)
        if (csv_stream_order(table, &table->streams[i], tmax_of(replay), &replay->warnings, err) <
            0)
            return -1;
    if (replay_allocate(replay, table->stream_count, err) < 0 || describe(replay, table, err) < 0 ||
        replay_start(replay, err) < 0)
        return -1;
    for (unsigned i = 0; i < table->stream_count; i++) {
        struct replay_stream *stream = &replay->streams[i];

        if (replay->tf > replay_latest_send(replay, &stream->config))
            return replay_too_many_intervals(&stream->config, err);
        if (replay_stream(stream, &table->streams[i], err) < 0)
            return -1;
    }
    return 0;
}

int replay_table(struct replay *replay, FILE *in, struct error *err)
{
    struct csv_table table = {0};
    int status = csv_table_read(&table, in, &replay->warnings, err);

    if (status == 0)
        status = replay_rows(replay, &table, err);
    csv_table_free(&table);
    return status;
}
