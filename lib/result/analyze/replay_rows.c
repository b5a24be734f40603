/* Replays rows into meters, as the events that a run would have given them. */
#include <stdlib.h>
#include <string.h>

#include "result/analyze/input.h"
#include "result/analyze/replay.h"

#include "metrics/span.h"
#include "result/singletons/table_faults.h"

#define DEFAULT_TMAX (3 * SECOND)
#define MOST_DEFAULT_INTERVALS 10000
/* Packets without a row are spread between their neighbours in steps no finer than this. */
#define GAP_STEP (100 * MICROSECOND)
#define MOST_GAP_STEPS 1000000
#define EVENTS_PER_ADVANCE 1024

/* Gives a meter the sends of a stream whose rows are in order. */
struct row_sender {
    struct meter *meter;
    const struct row *next;
    const struct row *previous; /* the last one sent, or NULL */
    const struct row *end;
    nanos_t next_arrival; /* or the end of the record, if that comes first */
    uint64_t events;
};

/* Lets the meter drop what is settled, or a long outage would stay in its memory. */
static void give_send(struct row_sender *sender, const struct sent_event *event)
{
    if (++sender->events % EVENTS_PER_ADVANCE == 0)
        meter_advance(sender->meter, time_min(event->time, sender->next_arrival));
    meter_sent(sender->meter, event);
}

static nanos_t arrival(const struct row *row)
{
    return row->time + row->elapsed;
}

static int by_arrival(const void *left, const void *right)
{
    return rows_by_arrival(*(const struct row *const *)left, *(const struct row *const *)right);
}

static void send_gap(struct row_sender *sender)
{
    uint64_t first = sender->previous->seq + 1;
    uint64_t count = sender->next->seq - first;
    uint64_t steps = 1 + (uint64_t)llabs(sender->next->time - sender->previous->time) / GAP_STEP;

    steps = steps < count ? steps : count;
    steps = steps < MOST_GAP_STEPS ? steps : MOST_GAP_STEPS;
    for (uint64_t step = 0; step < steps; step++) {
        uint64_t seq = first + count * step / steps;

        give_send(sender, &(struct sent_event){
                              .seq = seq,
                              .time = row_time_between(sender->previous, sender->next, seq),
                              .count = (uint32_t)(first + count * (step + 1) / steps - seq),
                          });
    }
}

static void send_next(struct row_sender *sender)
{
    const struct row *row = sender->next;

    if (sender->previous)
        send_gap(sender);
    give_send(sender, &(struct sent_event){row->seq, row->time, 1, row->fate == ROW_UNTIMED});
    sender->previous = row;
    while (sender->next < sender->end && sender->next->seq == row->seq)
        sender->next++;
}

/* Of a packet with several rows, the first tells when it was sent. */
static nanos_t send_time(const struct row *first, const struct row *row)
{
    while (row > first && row[-1].seq == row->seq) {
        const struct row *middle = first + (row - first) / 2;

        if (middle->seq == row->seq)
            row = middle;
        else
            first = middle + 1;
    }
    return row->time;
}

static void replay_arrivals(struct replay_stream *stream, struct row_sender *sender,
                            const struct row *rows, const struct row **arrivals, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct row *row = arrivals[i];
        nanos_t now = arrival(row);

        sender->next_arrival = time_min(now, stream->end);
        while (sender->next < sender->end && sender->next->seq <= row->seq)
            send_next(sender);
        meter_arrived(stream->meter, &(struct arrival_event){.seq = row->seq,
                                                             .time = now,
                                                             .claimed = send_time(rows, row),
                                                             .count = 1,
                                                             .untimed = row->fate == ROW_UNTIMED,
                                                             .reflector_seq = row->reflector_seq,
                                                             .reflector_rx = row->reflector_rx,
                                                             .reflector_tx = row->reflector_tx});
    }
}

static int replay_stream(struct replay_stream *stream, const struct row_stream *rows,
                         struct error *err)
{
    if (rows->count == 0)
        return 0;

    struct row_sender sender = {stream->meter, rows->rows, NULL, rows->rows + rows->count, 0, 0};
    const struct row **arrivals = calloc(rows->count, sizeof(const struct row *));
    size_t count = 0;

    if (!arrivals)
        return error_no_memory(err);
    for (size_t i = 0; i < rows->count; i++)
        if (row_arrived(&rows->rows[i]))
            arrivals[count++] = &rows->rows[i];
    rows_sort(arrivals, count, sizeof(const struct row *), by_arrival);
    send_next(&sender);
    replay_arrivals(stream, &sender, rows->rows, arrivals, count);
    sender.next_arrival = stream->end;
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
    nanos_t longest_elapsed;
    nanos_t first_undecided;
};

static struct extent extent_of(const struct row_stream *stream)
{
    struct extent extent = {NANOS_NEVER, NANOS_UNDEFINED, NANOS_UNDEFINED, 0, NANOS_NEVER};

    for (size_t i = 0; i < stream->count; i++) {
        const struct row *row = &stream->rows[i];

        extent.first_send = time_min(extent.first_send, row->time);
        extent.last_send = time_max(extent.last_send, row->time);
        extent.last_event = time_max(extent.last_event, row->time);
        if (row->fate == ROW_UNDECIDED)
            extent.first_undecided = time_min(extent.first_undecided, row->time);
        if (row_arrived(row)) {
            extent.last_event = time_max(extent.last_event, arrival(row));
            extent.longest_elapsed = time_max(extent.longest_elapsed, row->elapsed);
        }
    }
    return extent;
}

static nanos_t tmax_of(const struct replay *replay)
{
    nanos_t given = replay->request->settings.tmax;

    return given == NANOS_UNDEFINED ? DEFAULT_TMAX : given;
}

/* The run may have stopped listening at its last arrival. A packet is taken to be on its way for at
 * most twice as long as the slowest that was seen. */
static uint64_t count_cut_off(const struct row_stream *stream, const struct extent *extent,
                              nanos_t tmax)
{
    /* Each way through a reflector has its own Tmax, and a late request is answered too. */
    nanos_t most = stream->kind == METER_REFLECTED && extent->longest_elapsed > tmax / 2
                       ? 2 * time_max(tmax, extent->longest_elapsed)
                       : tmax;
    nanos_t reach =
        extent->longest_elapsed > 0 ? time_min(most, 2 * extent->longest_elapsed) : most;
    uint64_t count = 0;

    for (size_t i = 0; i < stream->count; i++)
        count +=
            stream->rows[i].fate == ROW_LOST && stream->rows[i].time + reach > extent->last_event;
    return count;
}

static void describe_stream(struct replay *replay, const struct row_set *set, unsigned index)
{
    struct replay_stream *stream = &replay->streams[index];
    struct extent extent = extent_of(&set->streams[index]);
    nanos_t tmax = tmax_of(replay);

    stream->config = (struct meter_config){
        .kind = set->streams[index].kind,
        .stateful = set->streams[index].numbers == NUMBERS_STATEFUL,
        .tmax = tmax,
        .late_window = time_max(time_max(tmax, DEFAULT_TMAX), extent.longest_elapsed),
        .wanted = replay->request->wanted,
    };
    if (set->streams[index].count == 0)
        return;
    stream->end = set->end == NANOS_UNDEFINED ? extent.last_event + tmax + 1
                                              : time_max(extent.last_event, set->end);
    if (set->from_run)
        stream->cut_off = count_cut_off(&set->streams[index], &extent, tmax);
    if (extent.first_undecided != NANOS_NEVER) {
        stream->end = time_min(stream->end, extent.first_undecided + tmax - 1);
        replay->complete = false;
    }
    if (!set->has_time)
        return;
    replay->t0 =
        replay->t0 == NANOS_UNDEFINED ? extent.first_send : time_min(replay->t0, extent.first_send);
    replay->tf = time_max(replay->tf, extent.last_send);
}

/* One second, or the power of ten above it that keeps the series short. */
static nanos_t default_interval(const struct replay *replay)
{
    nanos_t interval = SECOND;

    while ((replay->tf - replay->t0) / interval > MOST_DEFAULT_INTERVALS / replay->stream_count)
        interval *= 10;
    return interval;
}

static void describe(struct replay *replay, const struct row_set *set)
{
    replay->context = json_incref(set->context);
    replay->complete = !set->incomplete;
    replay->two_clocks = set->two_clocks;
    replay->lacks_time = !set->has_time;
    replay->lacks_copies = !set->has_seq || set->lacks_copies;
    for (unsigned i = 0; i < set->stream_count; i++)
        describe_stream(replay, set, i);
    for (unsigned i = 0; replay->t0 != NANOS_UNDEFINED && i < set->stream_count; i++) {
        replay->streams[i].config.t0 = replay->t0;
        replay->streams[i].config.interval = default_interval(replay);
    }
}

/* With copies of seq for numbers, the meter leaves the directions of loss unknown. */
static int hide_numbers(const struct replay *replay, struct row_stream *stream, struct error *err)
{
    if (replay->request->settings.stateful)
        return error_set(err, STATUS_BAD_INPUT,
                         "stream %s: the file does not show how the reflector counted every "
                         "packet, so --stateful cannot tell the direction of loss; leave it out",
                         stream->name);
    for (size_t i = 0; i < stream->count; i++)
        stream->rows[i].reflector_seq = (uint32_t)stream->rows[i].seq;
    return 0;
}

static int replay_set(struct replay *replay, struct row_set *set, struct error *err)
{
    for (struct row_stream *rows = set->streams; rows < set->streams + set->stream_count; rows++)
        if (rows_order(set, rows, tmax_of(replay), err) < 0 ||
            (rows->numbers == NUMBERS_UNKNOWN && hide_numbers(replay, rows, err) < 0))
            return -1;
    if (replay_allocate(replay, set->stream_count, err) < 0)
        return -1;
    describe(replay, set);
    if (replay_start(replay, err) < 0)
        return -1;
    for (unsigned i = 0; i < set->stream_count; i++) {
        struct replay_stream *stream = &replay->streams[i];

        if (replay->tf > replay_latest_send(replay, &stream->config))
            return replay_too_many_intervals(&stream->config, err);
        if (replay_stream(stream, &set->streams[i], err) < 0)
            return -1;
    }
    return 0;
}

int replay_rows(struct replay *replay, struct source *source, struct error *err)
{
    struct row_set set;
    int status = rows_init(&set, &replay->warnings, err);

    if (status == 0)
        status = input_read_rows(source, &set, err);
    if (status == 0 && strcmp(replay->request->path, "-") != 0)
        status = table_faults_read(replay->request->path, set.context, &replay->warnings, err);
    if (status == 0)
        status = replay_set(replay, &set, err);
    rows_free(&set);
    return status;
}
