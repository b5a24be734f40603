/* Feeds a meter many events at a time, for the same figures as one at a time.
 *
 * Nearly all packets leave and arrive in turn. For those, these loops keep the meter's state in
 * registers; at anything else they stop, and the general code takes one event. */
#include "metrics/meter_private.h"

/* Delays below this keep a batch's sums within 64 bits. */
#define SHORT_DELAY ((nanos_t)1 << 40)

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Takes the first events that join the ledger's last mark, and returns how many. */
static size_t send_in_turn(struct meter *meter, const struct sent_event *events, size_t count)
{
    struct ledger *ledger = &meter->ledger;
    struct mark *last = runs_last(&ledger->marks);

    if (!last || !interval_is_inside(last->interval))
        return 0;

    struct sent_run *sent = (struct sent_run *)ledger->in_flight.end;
    nanos_t latest = last->latest;
    nanos_t until = ledger->mark_until;
    uint32_t interval = last->interval;
    uint64_t seq = ledger->next_seq;
    size_t taken = 0;

    count = least(count, (size_t)((struct sent_run *)ledger->in_flight.limit - sent));
    for (; taken < count; taken++) {
        const struct sent_event *event = &events[taken];

        if (event->seq != seq || event->time >= until || event->time < latest || !event->count)
            break;
        latest = event->time;
        runs_prefetch(sent);
        *sent++ = (struct sent_run){{seq, event->count}, latest, interval, event->untimed, false};
        seq += event->count;
    }
    ledger->in_flight.end = (char *)sent;
    last->latest = latest;
    last->run.count += seq - ledger->next_seq;
    meter->sent += seq - ledger->next_seq;
    ledger->next_seq = seq;
    return taken;
}

void meter_sent_many(struct meter *meter, const struct sent_event *events, size_t count)
{
    for (size_t at = 0; at < count && !meter->out_of_memory;) {
        at += send_in_turn(meter, events + at, count - at);
        if (at < count)
            meter_sent(meter, &events[at++]);
    }
}

/* The open interval of the first packets in flight, if the short loop can take them. */
static struct interval *interval_in_turn(struct meter *meter)
{
    const struct sent_run *first = runs_first(&meter->ledger.in_flight);

    if (!first || meter->config.kind == METER_REFLECTED || meter->config.on_singleton ||
        first->run.seq != meter->order.next_expected || first->run.seq < meter->late.end ||
        !interval_is_inside(first->interval) || (uint64_t)meter->order.last_delay >= SHORT_DELAY ||
        (uint64_t)(meter->path->systematic_error + SHORT_DELAY) >= 2 * SHORT_DELAY)
        return NULL;

    struct interval *interval = sample_interval(meter->path, first->interval);
    return interval->delays && interval->tally.ipdv.count ? interval : NULL;
}

/* Counts the delays that were put in the batch from `from` on, which still lack their correction.
 */
static void count_batch(struct meter *meter, struct interval *interval, size_t from)
{
    struct distribution *delays = interval->delays;
    struct spread ipdv = interval->tally.ipdv;
    nanos_t correction = meter->path->systematic_error;
    nanos_t last = meter->order.last_delay;
    uint64_t magnitude = 0;
    uint64_t packets = 0;
    size_t end = delays->batched;

    for (size_t i = from; i < end; i++) {
        nanos_t delay = delays->batch[i].delay;
        nanos_t change = delay - last;

        ipdv.min = change < ipdv.min ? change : ipdv.min;
        ipdv.max = change > ipdv.max ? change : ipdv.max;
        magnitude += (uint64_t)__builtin_llabs(change);
        packets += delays->batch[i].count;
        last = delay;
    }
    for (size_t i = from; correction != 0 && i < end; i++)
        if ((delays->batch[i].delay -= correction) < 0)
            interval->tally.negative += delays->batch[i].count;
    ipdv.count += end - from;
    ipdv.magnitude += (double)(int64_t)magnitude;
    /* Packets that share their stamps differ by nothing. */
    if (packets > end - from)
        spread_add(&ipdv, 0, packets - (end - from));
    interval->tally.ipdv = ipdv;
    interval->tally.timed += packets;
    meter->received += packets;
    meter->order.arrivals += packets;
    meter->order.next_expected += packets;
    meter->order.last_delay = last;
}

/* Takes the first events that are timed, in turn and within Tmax, and returns how many. */
static size_t arrive_in_turn(struct meter *meter, const struct arrival_event *events, size_t count)
{
    struct interval *interval = interval_in_turn(meter);

    if (!interval)
        return 0;

    struct runs *in_flight = &meter->ledger.in_flight;
    struct sent_run *sent = runs_first(in_flight);
    struct distribution *delays = interval->delays;
    uint64_t longest = least((uint64_t)meter->config.tmax, SHORT_DELAY - 1);
    uint64_t slack = (uint64_t)meter->config.stamp_slack;
    uint64_t seq = sent->run.seq;
    uint32_t number = sent->interval;
    size_t from = delays->batched;
    size_t taken = 0;

    count = least(count, least(DISTRIBUTION_BATCH - from,
                               (size_t)((struct sent_run *)in_flight->end - sent)));
    for (; taken < count; taken++) {
        const struct arrival_event *event = &events[taken];
        uint64_t delay = (uint64_t)event->time - (uint64_t)sent->time;

        if (event->seq != seq || sent->run.seq != seq || event->count - 1ULL >= sent->run.count ||
            sent->interval != number || sent->untimed || event->untimed || delay > longest ||
            ((uint64_t)event->claimed - (uint64_t)sent->time + slack > 2 * slack &&
             event->claimed != NANOS_UNDEFINED))
            break;
        runs_prefetch(sent);
        delays->batch[from + taken].delay = (nanos_t)delay;
        delays->batch[from + taken].count = event->count;
        seq += event->count;
        if (__builtin_expect(event->count == sent->run.count, 1))
            sent++;
        else
            sent->run = (struct run){seq, sent->run.count - event->count};
    }
    in_flight->begin = (char *)sent;
    delays->batched += taken;
    count_batch(meter, interval, from);
    if (delays->batched == DISTRIBUTION_BATCH && !distribution_flush(delays))
        meter->out_of_memory = true;
    return taken;
}

size_t meter_arrived_many(struct meter *meter, const struct arrival_event *events, size_t count)
{
    size_t at = 0;

    while (at < count && !meter->out_of_memory) {
        at += arrive_in_turn(meter, events + at, count - at);
        if (at == count)
            break;
        if (!meter_arrived(meter, &events[at]))
            return at;
        at++;
    }
    return count;
}
