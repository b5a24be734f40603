#include "metrics/loss/sent_log.h"

#include "metrics/sample.h"

/* Whatever the rate, about MARKS_IN_TMAX marks cover Tmax, unless the late window would then hold
 * too many or too few. */
#define MARKS_IN_TMAX 1024
#define MAX_MARKS_IN_LATE_WINDOW 8192
#define MIN_MARKS_IN_LATE_WINDOW 4
#define MAX_MARKS_FOR_SHORT_TMAX 131072

/* A mark closes within Tmax. Otherwise, whether a copy came in time would depend on how many later
 * sends had been given, which differs between a run and its replay. */
static nanos_t mark_span(const struct meter_config *config)
{
    nanos_t span =
        time_min(config->tmax / MARKS_IN_TMAX, config->late_window / MIN_MARKS_IN_LATE_WINDOW);

    span = time_max(span, config->late_window / MAX_MARKS_IN_LATE_WINDOW + 1);
    return time_max(time_min(span, config->tmax),
                    config->late_window / MAX_MARKS_FOR_SHORT_TMAX + 1);
}

void sent_log_init(struct sent_log *sent_log, const struct meter_config *config,
                   bool *out_of_memory)
{
    *sent_log = (struct sent_log){
        .mark_until = INT64_MIN,
        .mark_span = mark_span(config),
        .config = config,
        .origin = config->t0,
        .interval = INTERVAL_BEFORE,
        .first_time = NANOS_UNDEFINED,
    };
    nanos_t skipped = config->restricted ? span_between(config->t0, config->from) : 0;
    if (config->interval > 0 && skipped > 0)
        sent_log->origin += skipped - skipped % config->interval;
    in_flight_init(&sent_log->in_flight, out_of_memory);
    in_flight_init(&sent_log->missing, out_of_memory);
    ranges_init(&sent_log->marks, sizeof(struct sent_mark), out_of_memory);
}

void sent_log_free(struct sent_log *sent_log)
{
    in_flight_free(&sent_log->in_flight);
    in_flight_free(&sent_log->missing);
    ranges_free(&sent_log->marks);
}

/* The interval of a time, whatever the range. Times before the first interval are in it. */
static uint32_t interval_of(const struct sent_log *sent_log, nanos_t time)
{
    if (sent_log->config->interval <= 0 || time <= sent_log->origin)
        return 1;

    uint64_t index =
        ((uint64_t)time - (uint64_t)sent_log->origin) / (uint64_t)sent_log->config->interval;
    return index < INTERVAL_AFTER - 2 ? (uint32_t)index + 1 : INTERVAL_AFTER - 1;
}

static nanos_t interval_end(const struct sent_log *sent_log, uint32_t interval)
{
    const struct meter_config *config = sent_log->config;
    nanos_t length;

    if (!interval_is_inside(interval))
        return interval == INTERVAL_BEFORE ? config->from : NANOS_NEVER;

    nanos_t end = config->restricted ? time_plus(config->to, 1) : NANOS_NEVER;
    if (config->interval <= 0 || __builtin_mul_overflow(config->interval, interval, &length))
        return end;
    return time_min(end, time_plus(sent_log->origin, length));
}

/* A send time that steps back does not reopen an interval, so each is one range of numbers. */
static void enter_interval(struct sent_log *sent_log, nanos_t time)
{
    const struct meter_config *config = sent_log->config;
    uint32_t interval = interval_of(sent_log, time);

    if (config->restricted && time < config->from)
        interval = INTERVAL_BEFORE;
    else if (config->restricted && time > config->to)
        interval = INTERVAL_AFTER;
    if (interval > sent_log->interval)
        sent_log->interval = interval;
    if (interval_is_inside(sent_log->interval))
        sent_log->last_interval = sent_log->interval;
}

static struct sent_mark *new_mark(struct sent_log *sent_log, const struct sent_event *event)
{
    struct sent_mark *mark = ranges_push(&sent_log->marks);

    if (!mark)
        return NULL;
    if (sent_log->first_time == NANOS_UNDEFINED) {
        sent_log->first_time = event->time;
        sent_log->first_seq = event->seq;
    }
    enter_interval(sent_log, event->time);
    sent_log->mark_until = time_min(time_plus(event->time, sent_log->mark_span),
                                    interval_end(sent_log, sent_log->interval));
    *mark = (struct sent_mark){{event->seq, 0}, event->time, event->time, sent_log->interval};
    return mark;
}

void sent_log_add(struct sent_log *sent_log, const struct sent_event *event)
{
    struct sent_mark *mark = event->time < sent_log->mark_until && event->seq == sent_log->next_seq
                                 ? ranges_last(&sent_log->marks)
                                 : new_mark(sent_log, event);

    if (!mark || !in_flight_add(&sent_log->in_flight, &(struct sent_range){
                                                          .range = {event->seq, event->count},
                                                          .time = event->time,
                                                          .interval = mark->interval,
                                                          .untimed = event->untimed,
                                                      }))
        return;
    mark->range.count += event->count;
    if (event->time > mark->latest)
        mark->latest = event->time;
    if (event->time < mark->earliest)
        mark->earliest = event->time;
    sent_log->next_seq = event->seq + event->count;
}

size_t sent_log_extend(struct sent_log *sent_log, const nanos_t *times, size_t count)
{
    struct sent_mark *mark = ranges_last(&sent_log->marks);

    count = in_flight_extend(&sent_log->in_flight, times, count, sent_log->mark_until);
    if (count > 0 && times[count - 1] > mark->latest)
        mark->latest = times[count - 1];
    mark->range.count += count;
    sent_log->next_seq += count;
    return count;
}

/* The time that a copy carries is the true one, unless the kernel or a NIC stamped it later. */
static nanos_t copy_send_time(const struct sent_mark *mark, uint64_t seq, nanos_t claimed)
{
    __int128 span = (__int128)mark->latest - mark->earliest;

    if (span == 0)
        return mark->earliest;
    if (claimed != NANOS_UNDEFINED)
        return time_min(time_max(claimed, mark->earliest), mark->latest);
    return (nanos_t)(mark->earliest + span * (seq - mark->range.seq) / (mark->range.count - 1));
}

static nanos_t horizon_at(const struct sent_log *sent_log, nanos_t time)
{
    return time_plus(time, -(sent_log->config->tmax + sent_log->config->late_window));
}

/* For a packet whose mark is gone, all that is left to check is that it claims to be old. */
static enum packet_state find_unmarked(const struct sent_log *sent_log,
                                       const struct arrival_event *event, uint64_t seq)
{
    const struct sent_mark *oldest = ranges_first(&sent_log->marks);

    if (!oldest || seq < sent_log->first_seq || seq >= oldest->range.seq ||
        !sent_log_claim_fits(sent_log, event->claimed, sent_log->first_time, oldest->latest))
        return PACKET_IMPOSSIBLE;
    return PACKET_FORGOTTEN;
}

static enum packet_state find_marked(const struct sent_log *sent_log,
                                     const struct arrival_event *event, struct sent_range *found)
{
    uint64_t seq = found->range.seq;
    const struct sent_mark *mark = ranges_find(&sent_log->marks, seq);

    if (!mark)
        return find_unmarked(sent_log, event, seq);
    if (!sent_log_claim_fits(sent_log, event->claimed, mark->earliest, mark->latest))
        return PACKET_IMPOSSIBLE;
    found->time = copy_send_time(mark, seq, event->claimed);

    found->interval = mark->interval;
    return mark->earliest < horizon_at(sent_log, event->time) ? PACKET_FORGOTTEN : PACKET_ARRIVED;
}

enum packet_state sent_log_find(const struct sent_log *sent_log, const struct arrival_event *event,
                                uint64_t seq, struct sent_range *found)
{
    if (in_flight_find(&sent_log->in_flight, seq, found)) {
        found->range.count = least_of(found->range.count, event->seq + event->count - seq);
    } else if (in_flight_find(&sent_log->missing, seq, found)) {
        found->range.count = 1;
    } else {
        *found = (struct sent_range){.range = {seq, 1}};
        return find_marked(sent_log, event, found);
    }
    if (!sent_log_claim_fits(sent_log, event->claimed, found->time, found->time))
        return PACKET_IMPOSSIBLE;
    return found->time < horizon_at(sent_log, event->time) ? PACKET_FORGOTTEN : PACKET_AWAITED;
}

/* Moves the first packets in flight to `missing`. */
static void move_to_missing(struct sent_log *sent_log, const struct sent_range *first)
{
    in_flight_add(&sent_log->missing, first);
    in_flight_take(&sent_log->in_flight, first->range.count);
}

void sent_log_take(struct sent_log *sent_log, const struct seq_range *packets)
{
    struct sent_range first;

    if (!in_flight_front(&sent_log->in_flight, &first) || packets->seq < first.range.seq) {
        in_flight_cut(&sent_log->missing, packets->seq);
        return;
    }
    for (; first.range.seq < packets->seq; in_flight_front(&sent_log->in_flight, &first)) {
        first.range.count = least_of(first.range.count, packets->seq - first.range.seq);
        move_to_missing(sent_log, &first);
    }
    in_flight_take(&sent_log->in_flight, packets->count);
}

bool sent_log_expire(struct sent_log *sent_log, nanos_t before, struct sent_range *expired)
{
    uint64_t from = sent_log->expired_below;
    struct in_flight_entry *missing =
        ranges_from_on(&sent_log->missing.entries, from, &sent_log->expiry_hint);

    while (missing && missing->range.count == 0)
        missing = ranges_next(&sent_log->missing.entries, missing);
    if (missing)
        *expired = in_flight_part(&sent_log->missing, missing,
                                  from > missing->range.seq ? from : missing->range.seq);
    else if (!in_flight_front(&sent_log->in_flight, expired))
        return false;
    if (expired->time >= before)
        return false;
    if (!missing)
        move_to_missing(sent_log, expired);
    sent_log->expired_below = range_end(&expired->range);
    return true;
}

bool sent_log_forget(struct sent_log *sent_log, nanos_t before, struct sent_range *forgotten)
{
    if (!in_flight_front(&sent_log->missing, forgotten) || forgotten->time >= before ||
        forgotten->range.seq >= sent_log->expired_below)
        return false;
    in_flight_take(&sent_log->missing, forgotten->range.count);
    return true;
}

/* The last mark always stays, since the next packet may join it. */
uint64_t sent_log_drop_marks(struct sent_log *sent_log, nanos_t before)
{
    const struct sent_mark *mark = ranges_first(&sent_log->marks);

    for (; mark != ranges_last(&sent_log->marks) && mark->latest < before;
         mark = ranges_first(&sent_log->marks))
        ranges_pop(&sent_log->marks);
    return mark ? mark->range.seq : 0;
}

uint32_t sent_log_intervals_ended(const struct sent_log *sent_log, nanos_t time)
{
    uint32_t interval = interval_of(sent_log, time);

    return interval < sent_log->last_interval ? interval : sent_log->last_interval;
}
