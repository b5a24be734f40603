/* The vector fast paths of meter_sent() and meter_arrived(), their general twins.
 *
 * Nearly all packets leave and arrive in order, and on a wire each has its own timestamps. Such
 * slices of a batch go through vector loops. At anything else a loop stops, and the general code
 * takes over. tests/unit/metrics/test_batch.c holds the two ways equal. */
#include "metrics/batch.h"

#include "base/vector.h"
#include "metrics/meter_private.h"

/* Fewer events are not worth the start of a vector loop. */
#define MIN_VECTOR_EVENTS 6

void meter_sent_batch(struct meter *meter, const struct sent_batch *batch)
{
    bool singles = batch->packets == batch->length;
    struct sent_event event = {0};

    for (size_t at = 0; at < batch->length && !meter->out_of_memory;) {
        sent_batch_next(batch, at++, &event);
        meter_sent(meter, &event);
        if (!singles || batch->length - at < MIN_VECTOR_EVENTS || meter->out_of_memory)
            continue;

        size_t taken = sent_log_extend(&meter->sent_log, batch->time + at, batch->length - at);

        if (interval_is_inside(meter->sent_log.interval))
            meter->sent += taken;
        event.seq += taken;
        at += taken;
    }
}

/* Consecutive events of a batch, and the first entry in flight, whose packets they should match. */
struct slice {
    const struct arrival_batch *batch;
    size_t at;
    uint32_t length;
    const struct in_flight_entry *first;
    const uint32_t *stamps;
    const struct meter_config *config;
    struct delay_offsets path;
    struct delay_offsets forward;
    struct delay_offsets reverse;
};

/* is_far() and is_outside() return nonzero for true: in a vector that costs less than a bool. */
static inline uint64_t is_far(uint64_t offset)
{
    return (offset + OFFSETS_SPAN) / (2 * OFFSETS_SPAN);
}

static inline uint64_t is_outside(uint64_t value, uint64_t most)
{
    return (value | (most - value)) >> 63;
}

/* Fills in the delays, and returns how many events come before the first that needs the general
 * code. Differences may wrap, and a time may be undefined: such a delay is far from its base. */
static inline __attribute__((always_inline)) uint32_t match(struct slice *restrict slice,
                                                            bool reflected)
{
    const struct arrival_batch *restrict batch = slice->batch;
    const uint32_t *restrict stamps = slice->stamps;
    const struct in_flight_entry first = *slice->first;
    const uint64_t tmax = (uint64_t)slice->config->tmax;
    const uint64_t slack = (uint64_t)slice->config->stamp_slack;
    const uint32_t length = slice->length;
    uint32_t number = reflected ? batch->reflector_seq[slice->at] : 0;
    uint64_t seq = first.range.seq;
    uint32_t good = length, index = 0;

    for (size_t i = 0, at = slice->at; i < length; i++, at++, index++) {
        uint64_t sent = (uint64_t)extend_stamp(first.time, stamps[i]);
        uint64_t age = (uint64_t)batch->time[at] - sent;
        uint64_t path = age - (uint64_t)slice->path.base;
        uint64_t claimed =
            batch->claimed[at] == NANOS_UNDEFINED ? sent : (uint64_t)batch->claimed[at];
        uint64_t mismatch = (batch->seq[at] ^ seq++) | (tmax - age) >> 63 |
                            is_outside(claimed - sent + slack, 2 * slack);
        uint32_t mismatch32 = batch->count[at] ^ 1;

        if (reflected) {
            uint64_t rx = (uint64_t)batch->reflector_rx[at];
            uint64_t tx = (uint64_t)batch->reflector_tx[at];
            uint64_t forward = rx - sent - (uint64_t)slice->forward.base;
            uint64_t reverse = (uint64_t)batch->time[at] - tx - (uint64_t)slice->reverse.base;

            path -= tx - rx;
            mismatch |= is_outside(tx - rx, age) | is_far(forward) | is_far(reverse);
            mismatch32 |= batch->reflector_seq[at] ^ number++;
            slice->forward.offsets[i] = (int32_t)forward;
            slice->reverse.offsets[i] = (int32_t)reverse;
        }
        slice->path.offsets[i] = (int32_t)path;
        mismatch |= is_far(path);
        mismatch32 |= (uint32_t)(mismatch | mismatch >> 32);

        uint32_t end = mismatch32 ? index : length;
        good = end < good ? end : good;
    }
    return good;
}

VECTORISED(uint32_t, match_arrivals, (struct slice * slice), slice)
{
    return match(slice, false);
}

VECTORISED(uint32_t, match_replies, (struct slice * slice), slice)
{
    return match(slice, true);
}

static size_t take_replies(struct split *split, struct slice *slice)
{
    const struct arrival_batch *batch = slice->batch;
    uint32_t interval = slice->first->interval;
    size_t at = slice->at;

    if (!split_can_extend(split, slice->first->range.seq, interval, batch->reflector_seq[at]) ||
        !reorder_can_follow_offsets(&split->forward_ipdv, slice->first->range.seq, interval) ||
        !reorder_can_follow_offsets(&split->reverse_order, split->highest_number + 1, interval))
        return 0;
    slice->forward.base = split->forward_ipdv.last_delay;
    slice->reverse.base = split->reverse_order.last_delay;

    size_t count =
        split_extend(split, batch->reflector_rx + at, batch->time + at, match_replies(slice));

    reorder_follow_offsets(&split->forward_ipdv, interval, &slice->forward, count);
    reorder_follow_offsets(&split->reverse_order, interval, &slice->reverse, count);
    return count;
}

/* How many of the numbers are consecutive from the first. Exact if they rise; otherwise a guess,
 * which match() checks. */
static uint32_t count_following(const uint64_t *seq, size_t count)
{
    size_t last = 0;

    if (seq[count - 1] - seq[0] == count - 1)
        return (uint32_t)count;
    for (size_t step = OFFSETS_MAX / 2; step; step /= 2) {
        size_t next = least_of(last + step, count - 1);

        last = seq[next] - seq[0] == next ? next : last;
    }
    return (uint32_t)last + 1;
}

/* Takes events from `at` on that match the first entry in flight, in order and within Tmax, and
 * returns how many. */
static size_t arrive_vectorised(struct meter *meter, const struct arrival_batch *batch, size_t at)
{
    struct in_flight *in_flight = &meter->sent_log.in_flight;
    const struct in_flight_entry *first = in_flight_first(in_flight);
    uint64_t seq = batch->seq[at];
    struct slice slice;

    if (!first || !first->per_packet || first->range.seq != seq ||
        batch->length - at < MIN_VECTOR_EVENTS ||
        batch->seq[at + MIN_VECTOR_EVENTS - 1] != seq + MIN_VECTOR_EVENTS - 1 ||
        seq < meter->late.end || meter->config.on_singleton ||
        !reorder_can_follow_offsets(&meter->order, seq, first->interval))
        return 0;
    slice.batch = batch;
    slice.at = at;
    slice.length = count_following(
        batch->seq + at, least_of(least_of(batch->length - at, OFFSETS_MAX),
                                  least_of(first->range.count,
                                           in_flight_contiguous(in_flight, seq + first->shift))));
    slice.first = first;
    slice.stamps = in_flight_stamp(in_flight, seq + first->shift);
    slice.config = &meter->config;
    slice.path.base = meter->order.last_delay;

    size_t count = meter->config.kind == METER_REFLECTED ? take_replies(&meter->split, &slice)
                                                         : match_arrivals(&slice);

    reorder_follow_offsets(&meter->order, first->interval, &slice.path, count);
    meter->received += count;
    in_flight_prefetch(in_flight, seq + first->shift, count);
    in_flight_take(in_flight, count);
    return count;
}

size_t meter_arrived_batch(struct meter *meter, const struct arrival_batch *batch)
{
    for (size_t at = 0, taken; at < batch->length && !meter->out_of_memory; at += taken) {
        taken = arrive_vectorised(meter, batch, at);
        if (taken > 0) {
            unseen_add_arrival(path_unseen(meter), batch->time[at + taken - 1]);
            continue;
        }

        struct arrival_event event = arrival_batch_get(batch, at);

        if (!meter_arrived(meter, &event))
            return at;
        taken = 1;
    }
    return batch->length;
}
