#include "metrics/two_way/split.h"

#include <stdlib.h>

#include "metrics/duplication/duplicates.h"
#include "metrics/loss/periods.h"

#define NUMBER_CYCLE ((uint64_t)1 << 32)
/* The limits of a reply_range keep the sum of its receive times within 64 bits. */
#define RANGE_MAX_REPLIES ((uint64_t)1 << 24)
#define RANGE_MAX_SPAN ((nanos_t)1 << 38)

/* With fewer forward delays than this, their spread says nothing of those that were not seen. */
#define FEW_DELAYS 3
/* By how much noise may put a reflector's receive stamps out of order. */
#define STAMP_DISORDER MILLISECOND

/* Whether one direction of a late round trip was late by itself. */
struct lateness {
    bool late;      /* the best estimate */
    bool unsure;    /* it rests on the reflector's clock */
    nanos_t margin; /* by how much that clock may be off without changing it */
};

/* Replies with consecutive numbers to consecutive requests of one interval. */
struct reply_range {
    struct seq_range numbers;
    uint64_t seq;
    nanos_t sent; /* sent, reflector_rx and arrived are of the first reply */
    nanos_t reflector_rx;
    nanos_t arrived;
    nanos_t last_arrived;
    nanos_t last_rx_offset; /* from reflector_rx */
    nanos_t rx_offset_sum;
    uint32_t interval;
    bool first;
    bool forward_late;
    bool reverse_late;
};

void split_init(struct split *split, const struct meter_config *config, struct sample *forward,
                struct sample *reverse, struct unseen *unseen)
{
    *split = (struct split){
        .config = config,
        .forward = forward,
        .reverse = reverse,
        .unseen = unseen,
        .listened_until = NANOS_NEVER,
        .last_rx = NANOS_UNDEFINED,
        .first_duplicate_arrived = NANOS_NEVER,
        .checkpoint_time = INT64_MIN,
    };
    ranges_init(&split->replies, sizeof(struct reply_range), forward->out_of_memory);
    reorder_init(&split->forward_ipdv, forward, false);
    reorder_init(&split->forward_order, forward, true);
    reorder_init(&split->reverse_order, reverse, true);
    seqset_init(&split->late_requests, forward->out_of_memory);
    seqset_init(&split->duplicated_replies, forward->out_of_memory);
    seqset_init(&split->duplicated_requests, forward->out_of_memory);
    attribution_init(&split->attribution, forward, reverse, unseen);
}

void split_free(struct split *split)
{
    ranges_free(&split->replies);
    reorder_free(&split->forward_ipdv);
    reorder_free(&split->forward_order);
    reorder_free(&split->reverse_order);
    seqset_free(&split->late_requests);
    seqset_free(&split->duplicated_replies);
    seqset_free(&split->duplicated_requests);
    attribution_free(&split->attribution);
}

static nanos_t horizon(const struct split *split)
{
    return split->config->tmax + split->config->late_window;
}

/* `measured` is the delay by the far clock, and the true one lies from least to most. */
static struct lateness lateness_of(nanos_t measured, nanos_t least, nanos_t most, bool untimed,
                                   nanos_t tmax)
{
    if (least == NANOS_UNDEFINED || most == NANOS_UNDEFINED)
        return (struct lateness){true, true, 0};
    if (most <= tmax || (least > tmax && !untimed))
        return (struct lateness){.late = most > tmax};

    /* A measured delay outside the bounds shows that the clock is off, so the middle stands in. */
    bool plausible = measured >= least && measured <= most;
    return (struct lateness){(plausible ? measured : least + (most - least) / 2) > tmax, true,
                             plausible && !untimed ? llabs(measured - tmax) : 0};
}

/* A far clock may be off by any amount, so only a late round trip can be late in one direction. */
static void find_lateness(struct split *split, const struct reply *reply, struct lateness *lateness)
{
    const struct arrival_event *event = reply->event;
    struct offset_range offset = far_clock_bound(&split->far_clock, reply->request->time, event);
    nanos_t forward = span_between(reply->request->time, event->reflector_rx);
    nanos_t reverse = span_between(event->time, event->reflector_tx);

    lateness[DIRECTION_ONE_WAY] = lateness_of(forward, span_between(offset.most, forward),
                                              span_between(offset.least, forward),
                                              reply->request->untimed, split->config->tmax);
    lateness[DIRECTION_REVERSE] = lateness_of(
        span_between(event->reflector_tx, event->time), span_between(reverse, offset.least),
        span_between(reverse, offset.most), event->untimed, split->config->tmax);
    split->requests_were_late |=
        lateness[DIRECTION_ONE_WAY].late || lateness[DIRECTION_ONE_WAY].unsure;
}

static void count_unsure(struct split *split, enum direction direction, uint32_t interval,
                         struct lateness lateness)
{
    struct counts *counts =
        sample_counts(direction == DIRECTION_ONE_WAY ? split->forward : split->reverse, interval);
    struct unseen *unseen = &split->unseen[direction];

    if (!lateness.unsure || !interval_is_inside(interval))
        return;
    ++*(lateness.late ? &counts->unsure_lost : &counts->unsure_received);
    tmax_margins_add(lateness.late ? &unseen->lost : &unseen->received, lateness.margin, 1);
}

/* The nearest number to the highest, unless so many requests went unanswered that the reflector
 * may be half a cycle ahead. If it may be a whole cycle ahead, nothing can tell. */
static uint64_t extend_number(struct split *split, uint32_t wire, uint64_t seq)
{
    uint32_t ahead = wire - (uint32_t)split->highest_number;
    uint64_t requests = seq > split->highest_number_seq ? seq - split->highest_number_seq : 0;

    if (split->highest_number == 0)
        return NUMBER_CYCLE + wire;
    if (requests < NUMBER_CYCLE / 4)
        return split->highest_number + (uint64_t)(int64_t)(int32_t)ahead;
    if (requests >= NUMBER_CYCLE + ahead)
        split->contradicted = true;
    return split->highest_number + ahead;
}

static void check_residence(struct split *split, const struct reply *reply)
{
    const struct arrival_event *event = reply->event;
    nanos_t residence = span_between(event->reflector_rx, event->reflector_tx);

    if (residence == NANOS_UNDEFINED)
        return;
    if (residence < 0)
        split->negative_residence++;
    else if (!event->untimed && !reply->request->untimed &&
             residence > span_between(reply->request->time, event->time))
        split->excessive_residence++;
}

static void count_request(struct split *split, const struct reply *reply, nanos_t delay, bool late)
{
    const struct sent_range *request = reply->request;
    struct reorder_packets packet = {
        .seq = request->range.seq,
        .count = 1,
        .delay = request->untimed ? NANOS_UNDEFINED : delay,
        .interval = request->interval,
    };

    if (late) {
        seqset_add(&split->late_requests, packet.seq);
        sample_counts(split->forward, packet.interval)->late++;
    } else if (interval_is_inside(packet.interval)) {
        sample_receive(split->forward, packet.interval, packet.delay, 1);
        unseen_add_arrival(&split->unseen[DIRECTION_ONE_WAY], reply->event->reflector_rx);
        if (request->untimed)
            delay_bounds_add(&split->unseen[DIRECTION_ONE_WAY].unstamped, delay, delay, 1);
        reorder_arrive(&split->forward_ipdv, &packet);
    }
}

static void count_reply(struct split *split, const struct reply_range *range, nanos_t delay,
                        nanos_t stamp)
{
    if (!interval_is_inside(range->interval))
        return;
    if (range->reverse_late) {
        sample_counts(split->reverse, range->interval)->late++;
        return;
    }
    sample_receive(split->reverse, range->interval, delay, 1);
    unseen_add_arrival(&split->unseen[DIRECTION_REVERSE], range->arrived);
    if (!split->contradicted)
        reorder_arrive(
            &split->reverse_order,
            &(struct reorder_packets){range->numbers.seq, 1, delay, stamp, range->interval});
}

/* The latest arrival that may extend a range, which must end in time to be settled. */
static nanos_t range_deadline(const struct split *split, const struct reply_range *range)
{
    return time_plus(range->arrived, split->config->late_window / 8);
}

/* Adds the next reply to a range, if its times allow. */
static inline bool extend_range(struct reply_range *range, nanos_t rx_offset, nanos_t arrived,
                                nanos_t until)
{
    if (rx_offset < range->last_rx_offset || rx_offset > RANGE_MAX_SPAN ||
        range->numbers.count == RANGE_MAX_REPLIES || arrived > until)
        return false;
    range->numbers.count++;
    range->last_rx_offset = rx_offset;
    range->rx_offset_sum += rx_offset;
    if (arrived > range->last_arrived)
        range->last_arrived = arrived;
    return true;
}

/* Adds a reply to a range if its number and its request both follow on, and its flags agree. */
static bool append_reply(const struct split *split, struct reply_range *range,
                         const struct reply_range *next)
{
    nanos_t rx_offset = range->reflector_rx == next->reflector_rx
                            ? 0
                            : span_between(range->reflector_rx, next->reflector_rx);

    return range_end(&range->numbers) == next->numbers.seq &&
           range->seq + range->numbers.count == next->seq && range->interval == next->interval &&
           range->first == next->first && range->forward_late == next->forward_late &&
           range->reverse_late == next->reverse_late &&
           extend_range(range, rx_offset, next->arrived, range_deadline(split, range));
}

/* Returns whether the reply begins a range. */
static bool store_reply(struct split *split, const struct reply_range *reply)
{
    struct reply_range *last = ranges_last(&split->replies);

    if (!reply->first && split->first_duplicate_arrived == NANOS_NEVER)
        split->first_duplicate_arrived = reply->arrived;
    if (reply->numbers.seq > split->highest_number) {
        split->highest_number = reply->numbers.seq;
        split->highest_number_seq = reply->seq;
    }
    if (last && append_reply(split, last, reply))
        return false;
    last = ranges_insert(&split->replies, reply->numbers.seq);
    if (last)
        *last = *reply;
    return true;
}

/* Counts a reply that came before as a reverse duplicate. One number for two requests, or a number
 * from long ago, shows that the reflector is not counting this stream's requests. */
static bool is_repeated(struct split *split, const struct reply_range *reply)
{
    uint64_t number = reply->numbers.seq;
    const struct reply_range *earlier =
        number <= split->highest_number ? ranges_find(&split->replies, number) : NULL;

    if (earlier ? earlier->seq + (number - earlier->numbers.seq) != reply->seq
                : number < split->next_number)
        split->contradicted = true;
    if (!earlier || split->contradicted)
        return false;
    if (!earlier->reverse_late && !reply->reverse_late)
        duplicates_count(split->reverse, earlier->interval, &split->duplicated_replies, number);
    return true;
}

void split_reply(struct split *split, const struct reply *reply)
{
    const struct arrival_event *event = reply->event;
    const struct sent_range *request = reply->request;
    nanos_t forward_delay = span_between(request->time, event->reflector_rx);
    nanos_t reverse_delay = span_between(event->reflector_tx, event->time);
    struct lateness lateness[DIRECTION_ROUND_TRIP] = {0};
    bool sampled = split->far_clock.count < FAR_CLOCK_SAMPLES && forward_delay != NANOS_UNDEFINED &&
                   reverse_delay != NANOS_UNDEFINED;

    if (sampled)
        far_clock_sample(&split->far_clock, request->time, event);
    if (reply->late)
        find_lateness(split, reply, lateness);

    const struct reply_range range = {
        .numbers = {extend_number(split, event->reflector_seq, request->range.seq), 1},
        .seq = request->range.seq,
        .sent = request->time,
        .reflector_rx = event->reflector_rx,
        .arrived = event->time,
        .last_arrived = event->time,
        .interval = request->interval,
        .first = reply->first,
        .forward_late = lateness[DIRECTION_ONE_WAY].late,
        .reverse_late = lateness[DIRECTION_REVERSE].late,
    };

    split->saw_repeats |= !reply->first;
    if (event->reflector_seq != (uint32_t)range.seq)
        split->proven_stateful = true;
    if (reply->first) {
        count_request(split, reply, forward_delay, range.forward_late);
        count_unsure(split, DIRECTION_ONE_WAY, range.interval, lateness[DIRECTION_ONE_WAY]);
        if (interval_is_inside(range.interval))
            check_residence(split, reply);
    } else if (!range.forward_late && seqset_remove(&split->late_requests, range.seq)) {
        /* The reply to a late copy overtook the reply to one that was in time. */
        sample_counts(split->forward, range.interval)->late--;
        count_request(split, reply, forward_delay, false);
        count_unsure(split, DIRECTION_ONE_WAY, range.interval, lateness[DIRECTION_ONE_WAY]);
    }
    if (split->contradicted ? !reply->first : is_repeated(split, &range))
        return;
    count_reply(split, &range, event->untimed ? NANOS_UNDEFINED : reverse_delay,
                arrival_stamp(event));
    count_unsure(split, DIRECTION_REVERSE, range.interval, lateness[DIRECTION_REVERSE]);
    if (event->untimed && !range.reverse_late && interval_is_inside(range.interval))
        delay_bounds_add(&split->unseen[DIRECTION_REVERSE].unstamped, reverse_delay, reverse_delay,
                         1);
    /* The replies that extend a range may come by the fast path, so they bound nothing. */
    if ((split->contradicted || store_reply(split, &range) || sampled) && !reply->late)
        far_clock_bound(&split->far_clock, request->time, event);
}

bool split_can_extend(const struct split *split, uint64_t seq, uint32_t interval, uint32_t number)
{
    const struct reply_range *range = ranges_last(&split->replies);

    return range && !split->contradicted && split->far_clock.count == FAR_CLOCK_SAMPLES &&
           range_end(&range->numbers) == split->highest_number + 1 &&
           number == (uint32_t)range_end(&range->numbers) &&
           range->seq + range->numbers.count == seq && range->interval == interval &&
           range->first && !range->forward_late && !range->reverse_late &&
           range->reflector_rx != NANOS_UNDEFINED;
}

size_t split_extend(struct split *split, const nanos_t *reflector_rx, const nanos_t *arrived,
                    size_t count)
{
    struct reply_range *last = ranges_last(&split->replies);
    struct reply_range range = *last;
    nanos_t until = range_deadline(split, &range);
    size_t taken = 0;

    while (taken < count &&
           extend_range(&range, span_between(range.reflector_rx, reflector_rx[taken]),
                        arrived[taken], until))
        taken++;
    if (taken > 0) {
        unseen_add_arrival(&split->unseen[DIRECTION_ONE_WAY], reflector_rx[taken - 1]);
        unseen_add_arrival(&split->unseen[DIRECTION_REVERSE], arrived[taken - 1]);
    }
    *last = range;
    split->highest_number += taken;
    split->highest_number_seq += taken;
    return taken;
}

void split_request_failed(struct split *split, const struct sent_range *sent,
                          enum singleton_fate fate)
{
    struct sent_range one = *sent;

    if (fate == SINGLETON_LOST && interval_is_inside(sent->interval) &&
        time_plus(sent->time, 2 * split->config->tmax) > split->listened_until)
        split->unseen[DIRECTION_ROUND_TRIP].cut_off += sent->range.count;
    if (split->contradicted)
        return;
    if (fate != SINGLETON_LATE) {
        attribution_add(&split->attribution, sent,
                        fate == SINGLETON_LOST ? REQUEST_UNANSWERED : REQUEST_UNDECIDED);
        return;
    }
    for (one.range.count = 1; one.range.seq < range_end(&sent->range); one.range.seq++)
        if (seqset_has(&split->late_requests, one.range.seq))
            attribution_add(&split->attribution, &one, REQUEST_LATE);
}

nanos_t split_next_arrived(const struct split *split)
{
    const struct reply_range *range = ranges_first(&split->replies);

    return range ? range->last_arrived : NANOS_NEVER;
}

/* A session's numbers start at 0 (RFC 5357 4.2.1). If the lowest is more than the requests before
 * it can explain, the session is older than this stream, and where it stood is unknown. */
static void find_base(struct split *split, const struct reply_range *range, uint64_t first_seq)
{
    uint32_t wire = (uint32_t)range->numbers.seq;

    split->next_number = range->numbers.seq;
    if (wire <= range->seq - first_seq) {
        split->next_number -= wire;
    } else {
        split->attribution.known_from = range->seq;
        split->attribution.early_until = range->arrived;
    }
}

static void settle_gap(struct split *split, const struct reply_range *range)
{
    struct number_gap gap = {
        .numbers = {split->next_number, range->numbers.seq - split->next_number},
        .seq_from = split->answered_end,
        .seq_after = range->seq,
        .time_after = range->sent,
        .rx_before = split->last_rx,
        .rx_after = range->reflector_rx,
        .answered_by = range->arrived,
        .listened_until = split->listened_until,
        .requests_were_late = split->requests_were_late,
        .interval = split->interval,
        .reorder_depth = split->reorder_depth,
        .may_be_duplicates =
            split->first_duplicate_arrived < time_plus(range->last_arrived, horizon(split)),
    };

    attribution_match(&split->attribution, &gap);
    split->missing_replies += gap.numbers.count;
    split->forward_order.arrivals += gap.numbers.count;
}

/* A range keeps its first and last receive times and their sum. Sharing the rest evenly leaves the
 * mean and the greatest late time exact. */
static nanos_t rx_time_in(const struct reply_range *range, uint64_t index)
{
    nanos_t between = (nanos_t)range->numbers.count - 2;
    nanos_t rest = range->rx_offset_sum - range->last_rx_offset;

    if (index == 0)
        return range->reflector_rx;
    if ((nanos_t)index > between)
        return range->reflector_rx + range->last_rx_offset;
    return range->reflector_rx + (rest + (nanos_t)index - 1) / between;
}

static void settle_forward_order(struct split *split, const struct reply_range *range)
{
    struct reorder *order = &split->forward_order;

    for (uint64_t i = 0; i < range->numbers.count; i++) {
        struct reorder_packets packets = {range->seq + i, 1, NANOS_UNDEFINED, rx_time_in(range, i),
                                          range->interval};

        if (packets.seq >= order->next_expected) {
            packets.count = range->numbers.count - i;
            reorder_advance(order, &packets);
            return;
        }
        if (!reorder_fill_gap(order, &packets))
            duplicates_count(split->forward, range->interval, &split->duplicated_requests,
                             packets.seq);
    }
}

static void follow_requests(struct split *split, const struct reply_range *range)
{
    if (range->seq < split->answered_end) {
        split->out_of_order += range->numbers.count;

        if (range->first && split->answered_end - range->seq > split->reorder_depth)
            split->reorder_depth = split->answered_end - range->seq;
    }
    if (range->seq + range->numbers.count > split->answered_end)
        split->answered_end = range->seq + range->numbers.count;
    if (!range->forward_late && interval_is_inside(range->interval))
        settle_forward_order(split, range);
}

/* No request sent Tmax + late_window before this range's first can have reached the reflector after
 * it. */
static void drop_old_requests(struct split *split, const struct reply_range *range)
{
    nanos_t before = time_plus(range->sent, -horizon(split));

    if (split->reorder_depth == 0)
        attribution_settle(&split->attribution, before);
    if (split->checkpoint_time >= before)
        return;
    /* Under reordering, the requests just before an outage may be wanted just after it. */
    attribution_settle(&split->attribution, time_plus(split->checkpoint_time, -horizon(split)));
    reorder_drop_below(&split->forward_order, split->checkpoint_seq);
    seqset_drop_below(&split->duplicated_requests, split->checkpoint_seq);
    split->checkpoint_seq = range->seq;
    split->checkpoint_time = range->sent;
}

void split_settle_next(struct split *split, uint64_t first_seq)
{
    const struct reply_range range = *(const struct reply_range *)ranges_first(&split->replies);

    ranges_pop(&split->replies);
    if (split->settled_replies == 0)
        find_base(split, &range, first_seq);
    /* A reflector numbers its replies in the order of their requests' arrival. A higher number that
     * came earlier, by its clock or by ours, shows that it restarted. */
    if (split->settled_replies > 0 &&
        (range.arrived < split->last_sent ||
         (split->last_rx != NANOS_UNDEFINED && range.reflector_rx != NANOS_UNDEFINED &&
          range.reflector_rx < time_plus(split->last_rx, -STAMP_DISORDER))))
        split->restarted = true;
    if (range.interval > split->interval)
        split->interval = range.interval;
    if (range.numbers.seq > split->next_number)
        settle_gap(split, &range);
    if (range.reverse_late)
        periods_count_lost(
            split->reverse, range.interval,
            &(struct loss_period){range.numbers.seq, range.sent, range.numbers.count});
    split->next_number = range_end(&range.numbers);
    split->last_sent = range.sent;
    split->last_rx = range.reflector_rx == NANOS_UNDEFINED
                         ? NANOS_UNDEFINED
                         : range.reflector_rx + range.last_rx_offset;
    split->settled_replies += range.numbers.count;
    follow_requests(split, &range);
    drop_old_requests(split, &range);
}

void split_advance(struct split *split, uint64_t forgotten_below, uint32_t ended)
{
    reorder_drop_below(&split->forward_ipdv, forgotten_below);
    seqset_drop_below(&split->late_requests, forgotten_below);
    reorder_drop_below(&split->reverse_order, split->next_number);
    seqset_drop_below(&split->duplicated_replies, split->next_number);
    if (!split->contradicted) {
        uint32_t open = attribution_open_interval(&split->attribution);

        if (open < ended)
            ended = open;
        if (split->interval < ended)
            ended = split->interval;
    }
    sample_close(split->forward, ended);
    sample_close(split->reverse, ended);
}

/* The numbers between the last reply and the reflector's end are one more gap. */
static void settle_end(struct split *split)
{
    if (split->highest_number == 0)
        split->highest_number = split->next_number = NUMBER_CYCLE;

    uint32_t missing = split->end_number - (uint32_t)split->next_number;
    if (missing > INT32_MAX)
        split->contradicted = true;
    if (!split->contradicted && missing > 0)
        settle_gap(split, &(struct reply_range){.numbers.seq = split->next_number + missing,
                                                .seq = UINT64_MAX,
                                                .sent = split->last_sent,
                                                .reflector_rx = NANOS_UNDEFINED,
                                                .arrived = NANOS_UNDEFINED,
                                                .last_arrived = split->last_sent});
}

/* The requests after the last reply have no direction, and nor have those that the last to be
 * answered may have overtaken. Those are taken to be no slower than the slowest that was seen, by
 * three times the spread of the forward delays, and by more in a small sample. */
static void mark_unknown_tail(struct split *split)
{
    struct attribution *attribution = &split->attribution;
    struct moments seen = sample_moments(split->forward);

    attribution->known_end = split->answered_end;
    attribution->reordered = split->reorder_depth > 0 && split->missing_replies > 0;
    if (split->settled_replies == 0)
        return;

    attribution->recent_from = time_plus(split->last_sent, -horizon(split));
    if (seen.count < FEW_DELAYS || split->requests_were_late || split->last_rx == NANOS_UNDEFINED)
        return;

    double reach = (double)(seen.max - seen.min) * (3 + 100 / (double)seen.count);
    nanos_t slowest = time_plus(seen.max, split->forward->systematic_error);
    nanos_t latest = span_between(slowest, split->last_rx);
    if (latest != NANOS_UNDEFINED && reach < (double)horizon(split))
        attribution->recent_from = time_plus(latest, -(nanos_t)reach);
}

void split_finish(struct split *split, uint32_t last_interval)
{
    struct direction_summary *reverse = &split->reverse->summary;

    far_clock_find_tick(&split->far_clock);
    if (split->has_end)
        settle_end(split);
    else
        mark_unknown_tail(split);
    attribution_settle(&split->attribution, NANOS_NEVER);
    sample_finish(split->forward, last_interval);
    sample_finish(split->reverse, last_interval);
    for (unsigned i = 0; i < reverse->period_count; i++)
        reverse->periods[i].seq %= NUMBER_CYCLE;
}

/* A missing number with no unanswered request in its place is a lost reply to a request that was
 * reordered or duplicated. The replies that did come show how many of those to expect. Far more
 * mean that the numbers went to another sender. */
static bool numbers_are_explained(const struct split *split)
{
    const struct unseen *forward = &split->unseen[DIRECTION_ONE_WAY];
    const double chance = 3;
    const double margin = 4;

    if (forward->surplus && split->first_duplicate_arrived == NANOS_NEVER)
        return false;
    if (split->settled_replies == 0)
        return true;

    double unexpected = (double)(forward->surplus + forward->displaced);
    double in_place = (double)split->missing_replies - unexpected;
    double expected = (double)split->out_of_order * (1 + in_place / (double)split->settled_replies);
    return unexpected <= chance + margin * expected;
}

enum split_status split_status(const struct split *split)
{
    if (split->highest_number == 0)
        return SPLIT_NO_REPLY;
    if (!split->proven_stateful && !split->config->stateful)
        return SPLIT_NOT_STATEFUL;
    return split->contradicted || split->restarted || !numbers_are_explained(split)
               ? SPLIT_INCONSISTENT
               : SPLIT_KNOWN;
}
