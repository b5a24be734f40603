#include "metrics/two_way/attribution.h"

#include "metrics/loss/periods.h"

/* A path that swaps neighbours holds a packet for however long the next ones take. */
#define SWAP_REACH 2

/* Consecutive requests of one interval and one fate. An outage takes one of these an interval. */
struct requests {
    struct seq_range range;
    nanos_t first_time;
    nanos_t last_time;
    uint64_t matched; /* this many, from the first, did reach the reflector */
    /* Of all the unanswered requests in their gap, how many were lost on the way back and out. */
    uint64_t gap_reverse;
    uint64_t gap_forward;
    uint32_t interval;
    enum request_fate fate;
};

void attribution_init(struct attribution *attribution, struct sample *forward,
                      struct sample *reverse, struct unseen *unseen)
{
    *attribution = (struct attribution){.forward = forward,
                                        .reverse = reverse,
                                        .unseen = unseen,
                                        .known_end = UINT64_MAX,
                                        .early_until = INT64_MIN,
                                        .recent_from = NANOS_NEVER};
    ranges_init(&attribution->requests, sizeof(struct requests), forward->out_of_memory);
}

void attribution_free(struct attribution *attribution)
{
    ranges_free(&attribution->requests);
}

void attribution_add(struct attribution *attribution, const struct sent_range *sent,
                     enum request_fate fate)
{
    struct requests *last = ranges_last(&attribution->requests);

    if (!last || range_end(&last->range) != sent->range.seq || last->interval != sent->interval ||
        last->fate != fate) {
        last = ranges_push(&attribution->requests);
        if (!last)
            return;
        *last = (struct requests){
            {sent->range.seq, 0}, sent->time, .interval = sent->interval, .fate = fate};
    }
    last->range.count += sent->range.count;
    last->last_time = sent->time;
    if (fate != REQUEST_LATE)
        attribution->unmatched += sent->range.count;
}

/* The send time of the first that is not matched: exact unless some are. */
static nanos_t unmatched_time(const struct requests *requests)
{
    __int128 span = (__int128)requests->last_time - requests->first_time;

    if (requests->matched == 0 || requests->matched == requests->range.count)
        return requests->first_time;
    return (nanos_t)(requests->first_time + span * requests->matched / (requests->range.count - 1));
}

/* How many of the requests may have been sent in the first `span` of their time, or in the last.
 * Their own times are not kept, so this is twice an even share, and two more. */
static uint64_t sent_within(const struct requests *requests, nanos_t span)
{
    double share =
        ((double)span + 1) / ((double)requests->last_time - (double)requests->first_time + 1);
    double most = 2 * share * (double)requests->range.count + 2;

    return span < 0                               ? 0
           : most < (double)requests->range.count ? (uint64_t)most
                                                  : requests->range.count;
}

/* What the replies on either side of a gap show of `count` requests that have its numbers. */
static void bound_matched(struct attribution *attribution, const struct requests *requests,
                          const struct number_gap *gap, uint64_t count)
{
    struct unseen *forward = &attribution->unseen[DIRECTION_ONE_WAY];
    nanos_t tmax = attribution->forward->config->tmax;
    /* Among forward losses, the numbers may belong to any of the gap's requests. */
    nanos_t earliest = requests->gap_forward ? time_min(gap->earliest, requests->first_time)
                                             : requests->first_time;
    nanos_t latest =
        requests->gap_forward ? time_max(gap->latest, requests->last_time) : requests->last_time;
    nanos_t high = span_between(earliest, gap->rx_after);
    nanos_t low = span_between(latest, gap->rx_before);
    nanos_t longest = span_between(earliest, gap->answered_by);

    if (count == 0 || !interval_is_inside(requests->interval))
        return;
    delay_bounds_add(&forward->unanswered, low == NANOS_UNDEFINED ? -SPAN_LIMIT : low, high, count);
    if (longest == NANOS_UNDEFINED || longest > tmax) {
        uint64_t unsure = longest == NANOS_UNDEFINED || requests->gap_forward
                              ? count
                              : least_of(count, sent_within(requests, longest - tmax));

        sample_counts(attribution->forward, requests->interval)->unsure_received += unsure;
        tmax_margins_add(&forward->received, span_between(high, tmax), unsure);
    }

    /* A reply left by answered_by, and within Tmax of its request unless requests come late. */
    nanos_t left_by = time_plus(requests->last_time, tmax);
    if (gap->answered_by != NANOS_UNDEFINED &&
        (gap->answered_by < left_by || gap->requests_were_late))
        left_by = gap->answered_by;
    if (requests->fate == REQUEST_UNANSWERED && time_plus(left_by, tmax) > gap->listened_until) {
        sample_counts(attribution->reverse, requests->interval)->unsure_lost += count;
        tmax_margins_add(&attribution->unseen[DIRECTION_REVERSE].lost, 0, count);
    }
}

static void match_requests(struct attribution *attribution, const struct number_gap *gap,
                           struct requests *requests, struct seq_range *numbers)
{
    uint64_t count = requests->fate == REQUEST_LATE ? 0 : requests->range.count - requests->matched;

    if (count > numbers->count)
        count = numbers->count;
    if (requests->fate == REQUEST_UNDECIDED)
        sample_counts(attribution->reverse, requests->interval)->undecided += count;
    else
        periods_count_lost(attribution->reverse, requests->interval,
                           &(struct loss_period){numbers->seq, unmatched_time(requests), count});
    bound_matched(attribution, requests, gap, count);
    requests->matched += count;
    attribution->unmatched -= count;
    *numbers = (struct seq_range){numbers->seq + count, numbers->count - count};
}

static void match_upward(struct attribution *attribution, const struct number_gap *gap,
                         uint64_t from, uint64_t end, struct seq_range *numbers)
{
    for (struct requests *requests = ranges_from(&attribution->requests, from);
         requests && requests->range.seq < end && numbers->count && attribution->unmatched;
         requests = ranges_next(&attribution->requests, requests))
        match_requests(attribution, gap, requests, numbers);
}

static void match_downward(struct attribution *attribution, const struct number_gap *gap,
                           uint64_t end, struct seq_range *numbers)
{
    const struct ranges *all = &attribution->requests;

    for (struct requests *requests = ranges_previous(all, ranges_from(all, end));
         requests && numbers->count && attribution->unmatched;
         requests = ranges_previous(all, requests))
        match_requests(attribution, gap, requests, numbers);
}

/* A reordered request was lost on its way back. The oldest within reach goes first, or under steady
 * reordering it could be passed over until it was settled as a forward loss. */
static void match_displaced(struct attribution *attribution, const struct number_gap *gap,
                            struct seq_range *numbers)
{
    uint64_t reach = 2 * gap->reorder_depth;
    uint64_t before = numbers->count;

    match_upward(attribution, gap, gap->seq_from > reach ? gap->seq_from - reach : 0, gap->seq_from,
                 numbers);
    match_upward(attribution, gap, gap->seq_from, gap->seq_from + reach, numbers);
    if (!gap->may_be_duplicates) {
        match_downward(attribution, gap, gap->seq_from, numbers);
        match_upward(attribution, gap, gap->seq_from, UINT64_MAX, numbers);
    }
    attribution->unseen[DIRECTION_ONE_WAY].displaced += before - numbers->count;
}

/* The end of the requests whose replies a gap in the numbers stands for: normally the request
 * answered next. If that one was reordered, it is the end of the unanswered requests that follow on
 * from the gap's start. */
static uint64_t place_end(const struct attribution *attribution, const struct number_gap *gap)
{
    uint64_t end = gap->seq_from;

    if (gap->seq_after >= gap->seq_from)
        return gap->seq_after;
    for (struct requests *requests = ranges_find(&attribution->requests, end);
         requests && requests->range.seq <= end;
         requests = ranges_next(&attribution->requests, requests))
        end = range_end(&requests->range);
    return end;
}

/* Marks the requests in a gap's place if they are more than its numbers. */
static void mark_mixed(struct attribution *attribution, struct number_gap *gap, uint64_t end)
{
    struct requests *first = ranges_from(&attribution->requests, gap->seq_from), *requests;
    uint64_t unmatched = 0;

    for (requests = first; requests && requests->range.seq < end;
         requests = ranges_next(&attribution->requests, requests)) {
        unmatched += requests->fate == REQUEST_LATE ? 0 : requests->range.count - requests->matched;
        gap->earliest = first->first_time;
        gap->latest = requests->last_time;
    }
    for (requests = first; unmatched > gap->numbers.count && requests && requests->range.seq < end;
         requests = ranges_next(&attribution->requests, requests)) {
        requests->gap_reverse += gap->numbers.count;
        requests->gap_forward = unmatched - gap->numbers.count;
    }
}

void attribution_match(struct attribution *attribution, struct number_gap *gap)
{
    struct seq_range numbers = gap->numbers;

    gap->earliest = NANOS_NEVER;
    gap->latest = INT64_MIN;
    mark_mixed(attribution, gap, place_end(attribution, gap));

    match_upward(attribution, gap, gap->seq_from, place_end(attribution, gap), &numbers);
    if (numbers.count)
        match_displaced(attribution, gap, &numbers);
    if (numbers.count == 0)
        return;

    /* What is left answered copies of requests, or else another sender. */
    attribution->unseen[DIRECTION_ONE_WAY].surplus += numbers.count;
    periods_count_lost(attribution->reverse, gap->interval,
                       &(struct loss_period){numbers.seq, gap->time_after, numbers.count});
    sample_counts(attribution->forward, gap->interval)->duplicates += numbers.count;
    sample_counts(attribution->forward, gap->interval)->replicated += numbers.count;
}

/* How many of `count` requests may have overtaken the first to be answered, or fallen behind the
 * last. */
static uint64_t near_the_ends(const struct attribution *attribution,
                              const struct requests *requests, uint64_t count)
{
    uint64_t early =
        requests->first_time < attribution->early_until
            ? sent_within(requests, span_between(requests->first_time, attribution->early_until))
            : 0;
    uint64_t recent =
        requests->last_time >= attribution->recent_from
            ? sent_within(requests, span_between(attribution->recent_from, requests->last_time))
            : 0;
    uint64_t end = range_end(&requests->range);
    uint64_t last =
        end + SWAP_REACH > attribution->known_end ? end + SWAP_REACH - attribution->known_end : 0;

    return least_of(count, early + (recent > last ? recent : last));
}

static void settle_requests(struct attribution *attribution, const struct requests *requests)
{
    struct counts *forward = sample_counts(attribution->forward, requests->interval);
    struct counts *reverse = sample_counts(attribution->reverse, requests->interval);
    uint64_t seq = requests->range.seq + requests->matched;
    uint64_t count = requests->range.count - requests->matched;
    bool outside = seq >= attribution->known_end || seq < attribution->known_from;
    uint64_t near = requests->fate == REQUEST_LATE ? 0
                    : outside                      ? count
                                                   : near_the_ends(attribution, requests, count);
    uint64_t either_way = outside || attribution->reordered ? near : 0;
    struct unseen *unseen = &attribution->unseen[DIRECTION_ONE_WAY];

    forward->unanswered += requests->matched;
    if (requests->fate != REQUEST_LATE) {
        forward->may_be_reverse += least_of(count - either_way, requests->gap_reverse);
        forward->may_be_forward += least_of(requests->matched, requests->gap_forward);
    }
    if (interval_is_inside(requests->interval))
        unseen->near_the_ends +=
            near - either_way +
            (attribution->reordered ? near_the_ends(attribution, requests, requests->matched) : 0);
    if (requests->fate != REQUEST_LATE)
        attribution->unmatched -= count;
    if (requests->fate == REQUEST_UNDECIDED) {
        forward->undecided += count;
        reverse->undecided += either_way;
        return;
    }
    forward->unattributed += either_way;
    reverse->unattributed += either_way;
    periods_count_lost(attribution->forward, requests->interval,
                       &(struct loss_period){seq, unmatched_time(requests), count - either_way});
}

void attribution_settle(struct attribution *attribution, nanos_t before)
{
    for (const struct requests *requests = ranges_first(&attribution->requests);
         requests && requests->last_time < before;
         requests = ranges_first(&attribution->requests)) {
        settle_requests(attribution, requests);
        ranges_pop(&attribution->requests);
    }
}

uint32_t attribution_open_interval(const struct attribution *attribution)
{
    const struct requests *first = ranges_first(&attribution->requests);

    return first ? first->interval : INTERVAL_AFTER;
}
