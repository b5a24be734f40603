#include "trace.h"

#include <math.h>
#include <string.h>

#include "metrics/batch.h"

#define RESIDENCE (10 * MICROSECOND)

struct trace *trace_start(enum meter_kind kind, uint64_t first_seq)
{
    static struct trace trace;

    trace.config = (struct meter_config){
        .kind = kind,
        .tmax = 3 * SECOND,
        .t0 = T0,
        .interval = SECOND,
        .stamp_slack = MILLISECOND,
        .wanted = {.percentiles = {50, 95, 99.9, 100}, .percentile_count = 4},
    };
    trace.first_seq = first_seq;
    trace.sent_count = trace.arrival_count = 0;
    trace.end = 0;
    return &trace;
}

size_t trace_send(struct trace *trace, nanos_t time)
{
    size_t index = trace->sent_count++;

    assert_true(index < TRACE_CAPACITY);
    trace->sent[index] = (struct sent_event){trace->first_seq + index, T0 + time, 1, false};
    return index;
}

struct arrival_event *trace_arrive(struct trace *trace, size_t index, nanos_t time)
{
    size_t at = trace->arrival_count++;

    assert_true(at < TRACE_CAPACITY);
    for (; at > 0 && trace->arrivals[at - 1].time > T0 + time; at--)
        trace->arrivals[at] = trace->arrivals[at - 1];
    trace->arrivals[at] = (struct arrival_event){
        .seq = trace->first_seq + index,
        .time = T0 + time,
        .claimed = trace->sent[index].time,
        .count = 1,
    };
    return &trace->arrivals[at];
}

void trace_reply(struct trace *trace, size_t index, uint32_t number, nanos_t forward,
                 nanos_t reverse, nanos_t offset)
{
    nanos_t reached = trace->sent[index].time + forward;
    struct arrival_event *reply = trace_arrive(trace, index, reached + RESIDENCE + reverse - T0);

    reply->reflector_seq = number;
    reply->reflector_rx = reached + offset;
    reply->reflector_tx = reached + offset + RESIDENCE;
}

/* Events that wait to be given together. */
static struct {
    struct sent_batch sent;
    struct arrival_batch arrivals;
} batch;

static void give_batch(struct meter *meter)
{
    meter_sent_batch(meter, &batch.sent);
    assert_int_equal(meter_arrived_batch(meter, &batch.arrivals), batch.arrivals.length);
    batch.sent.length = batch.arrivals.length = 0;
}

/* False if the event must be given alone. */
static bool make_room(struct meter *meter, struct playing playing, bool untimed)
{
    if (untimed || batch.sent.length == BATCH_EVENTS || batch.arrivals.length == BATCH_EVENTS)
        give_batch(meter);
    return playing.batched && !untimed;
}

static size_t play_sent(struct meter *meter, const struct trace *trace, size_t at,
                        struct playing playing)
{
    struct sent_event event = trace->sent[at];

    while (playing.grouped && at + event.count < trace->sent_count &&
           trace->sent[at + event.count].time == event.time &&
           trace->sent[at + event.count].untimed == event.untimed)
        event.count++;
    if (make_room(meter, playing, event.untimed))
        sent_batch_add(&batch.sent, &event);
    else
        meter_sent(meter, &event);
    return event.count;
}

static size_t play_arrival(struct meter *meter, const struct trace *trace, size_t at,
                           struct playing playing)
{
    struct arrival_event event = trace->arrivals[at];

    while (playing.grouped && trace->config.kind != METER_REFLECTED &&
           at + event.count < trace->arrival_count) {
        const struct arrival_event *next = &trace->arrivals[at + event.count];

        if (next->seq != event.seq + event.count || next->time != event.time ||
            next->untimed != event.untimed || next->claimed != event.claimed)
            break;
        event.count++;
    }
    if (playing.without_claims)
        event.claimed = NANOS_UNDEFINED;
    if (make_room(meter, playing, event.untimed))
        arrival_batch_add(&batch.arrivals, &event);
    else
        assert_true(meter_arrived(meter, &event));
    return event.count;
}

struct meter *trace_play(const struct trace *trace, struct playing playing)
{
    struct meter *meter = meter_create(&trace->config);
    size_t sent = 0;
    size_t arrived = 0;
    nanos_t now = T0;
    struct error err;

    assert_non_null(meter);
    batch.arrivals.reflected = trace->config.kind == METER_REFLECTED;
    for (unsigned step = 0; sent < trace->sent_count || arrived < trace->arrival_count; step++) {
        nanos_t send_time = sent < trace->sent_count ? trace->sent[sent].time : NANOS_NEVER;
        bool sending = arrived == trace->arrival_count ||
                       send_time <= trace->arrivals[arrived].time ||
                       trace->arrivals[arrived].seq >= trace->first_seq + sent;

        now = sending ? send_time : trace->arrivals[arrived].time;
        if (trace->end && now > T0 + trace->end)
            break;
        if (playing.advance_every && step % playing.advance_every == 0) {
            give_batch(meter);
            meter_advance(meter, now);
        }
        if (sending)
            sent += play_sent(meter, trace, sent, playing);
        else
            arrived += play_arrival(meter, trace, arrived, playing);
    }
    give_batch(meter);
    assert_int_equal(
        meter_finish(meter, trace->end ? T0 + trace->end : now + trace->config.tmax, &err), 0);
    return meter;
}

const struct direction_summary *trace_summary(const struct trace *trace)
{
    static struct direction_summary summary;
    struct meter *meter = trace_play(trace, (struct playing){.advance_every = 1});

    summary = *meter_summary(meter, DIRECTION_ONE_WAY);
    meter_destroy(meter);
    return &summary;
}

struct trace *trace_of_delays(const nanos_t *delays, size_t count, nanos_t unit)
{
    struct trace *trace = trace_start(METER_ONE_WAY, 1);

    for (size_t i = 0; i < count; i++) {
        nanos_t time = (nanos_t)i * 20 * MILLISECOND;

        trace_send(trace, time);
        if (delays[i] != LOST)
            trace_arrive(trace, i, time + delays[i] * unit);
    }
    return trace;
}

bool is_close(double a, double b)
{
    return (isnan(a) && isnan(b)) || fabs(a - b) <= 1e-11 * fmax(fabs(a), fabs(b));
}
