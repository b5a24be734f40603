/* Nearly all packets leave and arrive in turn, and on a wire each has its own stamps. Stretches of
 * those go through vector loops. At anything else a loop stops, and the general code takes over. */
#include "metrics/batch.h"

#include "base/vector.h"
#include "metrics/meter_private.h"

/* A shorter stretch is not worth the loops' start. */
#define LEAST_STRETCH 6

void meter_sent_batch(struct meter *meter, const struct sent_batch *batch)
{
    bool singles = batch->packets == batch->length;
    struct sent_event event = {0};

    for (size_t at = 0; at < batch->length && !meter->out_of_memory;) {
        sent_batch_next(batch, at++, &event);
        meter_sent(meter, &event);
        if (!singles || batch->length - at < LEAST_STRETCH || meter->out_of_memory)
            continue;

        size_t taken = sent_log_sent_singly(&meter->sent_log, batch->time + at, batch->length - at);

        if (interval_is_inside(meter->sent_log.interval))
            meter->sent += taken;
        event.seq += taken;
        at += taken;
    }
}

/* Events of a batch, beside the packets of the first train that they would be if in turn. */
struct stretch {
    const struct arrival_batch *batch;
    size_t at;
    uint32_t length;
    const struct sent_train *first;
    const uint32_t *stamps;
    const struct meter_config *config;
    struct delay_offsets path;
    struct delay_offsets forward;
    struct delay_offsets reverse;
};

/* These give 0 or not, which costs a vector less than true or false. */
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
static inline __attribute__((always_inline)) uint32_t match(struct stretch *restrict stretch,
                                                            bool reflected)
{
    const struct arrival_batch *restrict batch = stretch->batch;
    const uint32_t *restrict stamps = stretch->stamps;
    const struct sent_train first = *stretch->first;
    const uint64_t tmax = (uint64_t)stretch->config->tmax;
    const uint64_t slack = (uint64_t)stretch->config->stamp_slack;
    const uint32_t length = stretch->length;
    uint32_t number = reflected ? batch->reflector_seq[stretch->at] : 0;
    uint64_t seq = first.range.seq;
    uint32_t good = length, index = 0;

    for (size_t i = 0, at = stretch->at; i < length; i++, at++, index++) {
        uint64_t sent = (uint64_t)train_time(first.time, stamps[i]);
        uint64_t age = (uint64_t)batch->time[at] - sent;
        uint64_t path = age - (uint64_t)stretch->path.base;
        uint64_t claimed =
            batch->claimed[at] == NANOS_UNDEFINED ? sent : (uint64_t)batch->claimed[at];
        uint64_t odd = (batch->seq[at] ^ seq++) | (tmax - age) >> 63 |
                       is_outside(claimed - sent + slack, 2 * slack);
        uint32_t narrow = batch->count[at] ^ 1;

        if (reflected) {
            uint64_t rx = (uint64_t)batch->reflector_rx[at];
            uint64_t tx = (uint64_t)batch->reflector_tx[at];
            uint64_t forward = rx - sent - (uint64_t)stretch->forward.base;
            uint64_t reverse = (uint64_t)batch->time[at] - tx - (uint64_t)stretch->reverse.base;

            path -= tx - rx;
            odd |= is_outside(tx - rx, age) | is_far(forward) | is_far(reverse);
            narrow |= batch->reflector_seq[at] ^ number++;
            stretch->forward.offsets[i] = (int32_t)forward;
            stretch->reverse.offsets[i] = (int32_t)reverse;
        }
        stretch->path.offsets[i] = (int32_t)path;
        odd |= is_far(path);
        narrow |= (uint32_t)(odd | odd >> 32);

        uint32_t end = narrow ? index : length;
        good = end < good ? end : good;
    }
    return good;
}

VECTORISED(uint32_t, match_arrivals, (struct stretch * stretch), stretch)
{
    return match(stretch, false);
}

VECTORISED(uint32_t, match_replies, (struct stretch * stretch), stretch)
{
    return match(stretch, true);
}

static size_t take_replies(struct split *split, struct stretch *stretch)
{
    const struct arrival_batch *batch = stretch->batch;
    uint32_t interval = stretch->first->interval;
    size_t at = stretch->at;

    if (!split_is_in_step(split, stretch->first->range.seq, interval, batch->reflector_seq[at]) ||
        !reorder_can_follow_offsets(&split->forward_pairs, stretch->first->range.seq, interval) ||
        !reorder_can_follow_offsets(&split->reverse_order, split->highest_number + 1, interval))
        return 0;
    stretch->forward.base = split->forward_pairs.last_delay;
    stretch->reverse.base = split->reverse_order.last_delay;

    size_t count =
        split_keep_step(split, batch->reflector_rx + at, batch->time + at, match_replies(stretch));

    reorder_follow_offsets(&split->forward_pairs, interval, &stretch->forward, count);
    reorder_follow_offsets(&split->reverse_order, interval, &stretch->reverse, count);
    return count;
}

/* How many of these numbers follow on from the first, if they rise. Else it is a guess. */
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

/* Takes events from `at` on that are of the first train, in turn and within Tmax, and returns how
 * many. */
static size_t arrive_in_turn(struct meter *meter, const struct arrival_batch *batch, size_t at)
{
    struct in_flight *list = &meter->sent_log.in_flight;
    const struct sent_train *first = in_flight_first(list);
    uint64_t seq = batch->seq[at];
    struct stretch stretch;

    if (!first || !first->train || first->range.seq != seq || batch->length - at < LEAST_STRETCH ||
        batch->seq[at + LEAST_STRETCH - 1] != seq + LEAST_STRETCH - 1 || seq < meter->late.end ||
        meter->config.on_singleton ||
        !reorder_can_follow_offsets(&meter->order, seq, first->interval))
        return 0;
    stretch.batch = batch;
    stretch.at = at;
    stretch.length = count_following(
        batch->seq + at,
        least_of(least_of(batch->length - at, OFFSETS_MAX),
                 least_of(first->range.count, in_flight_row(list, seq + first->shift))));
    stretch.first = first;
    stretch.stamps = in_flight_stamp(list, seq + first->shift);
    stretch.config = &meter->config;
    stretch.path.base = meter->order.last_delay;

    size_t count = meter->config.kind == METER_REFLECTED ? take_replies(&meter->split, &stretch)
                                                         : match_arrivals(&stretch);

    reorder_follow_offsets(&meter->order, first->interval, &stretch.path, count);
    meter->received += count;
    in_flight_prefetch(list, seq + first->shift, count);
    in_flight_take(list, count);
    return count;
}

size_t meter_arrived_batch(struct meter *meter, const struct arrival_batch *batch)
{
    for (size_t at = 0, taken; at < batch->length && !meter->out_of_memory; at += taken) {
        taken = arrive_in_turn(meter, batch, at);
        if (taken > 0)
            continue;

        struct arrival_event event = arrival_batch_get(batch, at);

        if (!meter_arrived(meter, &event))
            return at;
        taken = 1;
    }
    return batch->length;
}
