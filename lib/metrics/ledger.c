#include "metrics/ledger.h"

#include "metrics/sample.h"

/* Whatever the rate, Tmax is covered by about this many marks, within limits for the late window.
 */
#define MARKS_IN_TMAX 1024
#define MOST_MARKS_IN_LATE_WINDOW 8192
#define LEAST_MARKS_IN_LATE_WINDOW 4
#define MOST_MARKS_FOR_SHORT_TMAX 131072

static nanos_t earlier(nanos_t a, nanos_t b)
{
    return a < b ? a : b;
}

static nanos_t later(nanos_t a, nanos_t b)
{
    return a > b ? a : b;
}

/* A mark closes within Tmax. Otherwise, whether a copy came in time would depend on how many later
 * sends had been given, which differs between a run and its replay. */
static nanos_t mark_span(const struct meter_config *config)
{
    nanos_t span =
        earlier(config->tmax / MARKS_IN_TMAX, config->late_window / LEAST_MARKS_IN_LATE_WINDOW);

    span = later(span, config->late_window / MOST_MARKS_IN_LATE_WINDOW + 1);
    return later(earlier(span, config->tmax), config->late_window / MOST_MARKS_FOR_SHORT_TMAX + 1);
}

void ledger_init(struct ledger *ledger, const struct meter_config *config, bool *out_of_memory)
{
    *ledger = (struct ledger){
        .mark_until = INT64_MIN,
        .mark_span = mark_span(config),
        .config = config,
        .origin = config->t0,
        .interval = INTERVAL_BEFORE,
        .first_time = NANOS_UNDEFINED,
    };
    nanos_t skipped = config->restricted ? span_between(config->t0, config->from) : 0;
    if (config->interval > 0 && skipped > 0)
        ledger->origin += skipped - skipped % config->interval;
    flights_init(&ledger->in_flight, out_of_memory);
    flights_init(&ledger->missing, out_of_memory);
    runs_init(&ledger->marks, sizeof(struct mark), out_of_memory);
}

void ledger_free(struct ledger *ledger)
{
    flights_free(&ledger->in_flight);
    flights_free(&ledger->missing);
    runs_free(&ledger->marks);
}

/* The interval of a time, whatever the range. Times before the first interval are in it. */
static uint32_t interval_of(const struct ledger *ledger, nanos_t time)
{
    if (ledger->config->interval <= 0 || time <= ledger->origin)
        return 1;

    uint64_t index =
        ((uint64_t)time - (uint64_t)ledger->origin) / (uint64_t)ledger->config->interval;
    return index < INTERVAL_AFTER - 2 ? (uint32_t)index + 1 : INTERVAL_AFTER - 1;
}

static nanos_t interval_end(const struct ledger *ledger, uint32_t interval)
{
    const struct meter_config *config = ledger->config;
    nanos_t length;

    if (!interval_is_inside(interval))
        return interval == INTERVAL_BEFORE ? config->from : NANOS_NEVER;

    nanos_t end = config->restricted ? time_plus(config->to, 1) : NANOS_NEVER;
    if (config->interval <= 0 || __builtin_mul_overflow(config->interval, interval, &length))
        return end;
    return earlier(end, time_plus(ledger->origin, length));
}

/* A send time that steps back does not reopen an interval, so each is one range of numbers. */
static void enter_interval(struct ledger *ledger, nanos_t time)
{
    const struct meter_config *config = ledger->config;
    uint32_t interval = interval_of(ledger, time);

    if (config->restricted && time < config->from)
        interval = INTERVAL_BEFORE;
    else if (config->restricted && time > config->to)
        interval = INTERVAL_AFTER;
    if (interval > ledger->interval)
        ledger->interval = interval;
    if (interval_is_inside(ledger->interval))
        ledger->last_interval = ledger->interval;
}

static struct mark *new_mark(struct ledger *ledger, const struct sent_event *event)
{
    struct mark *mark = runs_push(&ledger->marks);

    if (!mark)
        return NULL;
    if (ledger->first_time == NANOS_UNDEFINED) {
        ledger->first_time = event->time;
        ledger->first_seq = event->seq;
    }
    enter_interval(ledger, event->time);
    ledger->mark_until =
        earlier(time_plus(event->time, ledger->mark_span), interval_end(ledger, ledger->interval));
    *mark = (struct mark){{event->seq, 0}, event->time, event->time, ledger->interval};
    return mark;
}

void ledger_sent(struct ledger *ledger, const struct sent_event *event)
{
    struct mark *mark = event->time < ledger->mark_until && event->seq == ledger->next_seq
                            ? runs_last(&ledger->marks)
                            : new_mark(ledger, event);

    if (!mark || !flights_add(&ledger->in_flight, &(struct sent_run){
                                                      .run = {event->seq, event->count},
                                                      .time = event->time,
                                                      .interval = mark->interval,
                                                      .untimed = event->untimed,
                                                  }))
        return;
    mark->run.count += event->count;
    if (event->time > mark->latest)
        mark->latest = event->time;
    if (event->time < mark->earliest)
        mark->earliest = event->time;
    ledger->next_seq = event->seq + event->count;
}

size_t ledger_sent_singly(struct ledger *ledger, const nanos_t *times, size_t count)
{
    struct mark *mark = runs_last(&ledger->marks);

    count = flights_extend(&ledger->in_flight, times, count, ledger->mark_until);
    if (count > 0 && times[count - 1] > mark->latest)
        mark->latest = times[count - 1];
    mark->run.count += count;
    ledger->next_seq += count;
    return count;
}

/* It does not use the time that a packet claims, which a replay from a file lacks. */
static nanos_t estimate_send_time(const struct mark *mark, uint64_t seq)
{
    __int128 span = (__int128)mark->latest - mark->earliest;

    if (span == 0)
        return mark->earliest;
    return (nanos_t)(mark->earliest + span * (seq - mark->run.seq) / (mark->run.count - 1));
}

static nanos_t horizon_at(const struct ledger *ledger, nanos_t time)
{
    return time_plus(time, -(ledger->config->tmax + ledger->config->late_window));
}

/* For a packet whose mark is gone, all that is left to check is that it claims to be old. */
static enum whereabouts find_unmarked(const struct ledger *ledger,
                                      const struct arrival_event *event, uint64_t seq)
{
    const struct mark *oldest = runs_first(&ledger->marks);

    if (!oldest || seq < ledger->first_seq || seq >= oldest->run.seq ||
        !ledger_claim_fits(ledger, event->claimed, ledger->first_time, oldest->latest))
        return PACKET_IMPOSSIBLE;
    return PACKET_FORGOTTEN;
}

static enum whereabouts find_marked(const struct ledger *ledger, const struct arrival_event *event,
                                    struct sent_run *found)
{
    uint64_t seq = found->run.seq;
    const struct mark *mark = runs_find(&ledger->marks, seq);

    if (!mark)
        return find_unmarked(ledger, event, seq);
    if (!ledger_claim_fits(ledger, event->claimed, mark->earliest, mark->latest))
        return PACKET_IMPOSSIBLE;
    found->time = estimate_send_time(mark, seq);
    found->estimated = mark->earliest != mark->latest;
    found->interval = mark->interval;
    return mark->earliest < horizon_at(ledger, event->time) ? PACKET_FORGOTTEN : PACKET_ARRIVED;
}

enum whereabouts ledger_find(const struct ledger *ledger, const struct arrival_event *event,
                             uint64_t seq, struct sent_run *found)
{
    if (flights_find(&ledger->in_flight, seq, found)) {
        found->run.count = least_of(found->run.count, event->seq + event->count - seq);
    } else if (flights_find(&ledger->missing, seq, found)) {
        found->run.count = 1;
    } else {
        *found = (struct sent_run){.run = {seq, 1}};
        return find_marked(ledger, event, found);
    }
    if (!ledger_claim_fits(ledger, event->claimed, found->time, found->time))
        return PACKET_IMPOSSIBLE;
    return found->time < horizon_at(ledger, event->time) ? PACKET_FORGOTTEN : PACKET_AWAITED;
}

/* Makes these first packets in flight missing. */
static void pass_over(struct ledger *ledger, const struct sent_run *first)
{
    flights_add(&ledger->missing, first);
    flights_take(&ledger->in_flight, first->run.count);
}

void ledger_take(struct ledger *ledger, const struct run *packets)
{
    struct sent_run first;

    if (!flights_front(&ledger->in_flight, &first) || packets->seq < first.run.seq) {
        flights_cut(&ledger->missing, packets->seq);
        return;
    }
    for (; first.run.seq < packets->seq; flights_front(&ledger->in_flight, &first)) {
        first.run.count = least_of(first.run.count, packets->seq - first.run.seq);
        pass_over(ledger, &first);
    }
    flights_take(&ledger->in_flight, packets->count);
}

bool ledger_expire(struct ledger *ledger, nanos_t before, struct sent_run *expired)
{
    uint64_t from = ledger->expired_below;
    struct flight *missing = runs_from_on(&ledger->missing.list, from, &ledger->expiry_hint);

    while (missing && missing->run.count == 0)
        missing = runs_next(&ledger->missing.list, missing);
    if (missing)
        *expired = flights_part(&ledger->missing, missing,
                                from > missing->run.seq ? from : missing->run.seq);
    else if (!flights_front(&ledger->in_flight, expired))
        return false;
    if (expired->time >= before)
        return false;
    if (!missing)
        pass_over(ledger, expired);
    ledger->expired_below = run_end(&expired->run);
    return true;
}

bool ledger_forget(struct ledger *ledger, nanos_t before, struct sent_run *forgotten)
{
    if (!flights_front(&ledger->missing, forgotten) || forgotten->time >= before ||
        forgotten->run.seq >= ledger->expired_below)
        return false;
    flights_take(&ledger->missing, forgotten->run.count);
    return true;
}

/* The last mark always stays, since the next packet may join it. */
uint64_t ledger_drop_marks(struct ledger *ledger, nanos_t before)
{
    const struct mark *mark = runs_first(&ledger->marks);

    for (; mark != runs_last(&ledger->marks) && mark->latest < before;
         mark = runs_first(&ledger->marks))
        runs_pop(&ledger->marks);
    return mark ? mark->run.seq : 0;
}

uint32_t ledger_intervals_ended(const struct ledger *ledger, nanos_t time)
{
    uint32_t interval = interval_of(ledger, time);

    return interval < ledger->last_interval ? interval : ledger->last_interval;
}
