#include "result/verdict/availability.h"

#include <math.h>
#include <stdbool.h>

#include "result/json.h"

#define MOST_OUTAGES_LISTED 100

struct second {
    json_int_t margin; /* above 0, it is severe: known losses less the other packets */
    bool maybe_severe; /* that cannot be ruled out */
};

struct tracker {
    bool down;
    size_t contrary; /* the latest seconds, which speak for the other state */
    size_t unavailable;
};

static json_int_t count_at(const json_t *figures, const char *key)
{
    return json_integer_value(json_at(figures, key));
}

/* A loss that cannot be given a direction is at most the round trip's. */
static struct second read_second(const json_t *intervals, const json_t *round_trips, size_t first,
                                 size_t count)
{
    json_int_t sent = 0, lost = 0, packets = 0, doubtful = 0;

    for (size_t i = first; i < first + count; i++) {
        const json_t *interval = json_array_get(intervals, i);

        if (json_at(interval, "lost")) {
            sent += count_at(interval, "sent");
            lost += count_at(interval, "lost");
        } else {
            interval = json_array_get(round_trips, i);
            packets += count_at(interval, "sent");
            doubtful += count_at(interval, "lost");
        }

        json_int_t open = count_at(interval, "undecided") + count_at(interval, "unattributed");

        packets += open;
        doubtful += open;
    }
    packets += sent;
    return (struct second){2 * lost - packets, packets == 0 || 2 * (lost + doubtful) > packets};
}

/* Returns whether the state changed, which it does with effect from ten seconds back. */
static bool track(struct tracker *tracker, bool severe)
{
    tracker->unavailable += tracker->down;
    tracker->contrary = severe == tracker->down ? 0 : tracker->contrary + 1;
    if (tracker->contrary < AVAILABILITY_WINDOW)
        return false;
    tracker->down = severe;
    tracker->contrary = 0;
    if (severe)
        tracker->unavailable += AVAILABILITY_WINDOW;
    else
        tracker->unavailable -= AVAILABILITY_WINDOW;
    return true;
}

/* The last seconds may be the start of an outage, or of its end. */
static size_t least_unavailable(const struct tracker *tracker)
{
    return tracker->unavailable - (tracker->down ? tracker->contrary : 0);
}

static size_t most_unavailable(const struct tracker *tracker)
{
    return tracker->unavailable + (tracker->down ? 0 : tracker->contrary);
}

static double percent_available(size_t unavailable, size_t seconds)
{
    return round(1e14 * (double)(seconds - unavailable) / (double)seconds) / 1e12;
}

static void end_outage(json_t *outages, const json_t *first_interval, size_t seconds)
{
    if (json_array_size(outages) < MOST_OUTAGES_LISTED)
        json_array_append_new(outages,
                              json_pack("{sO? sI}", "start", json_at(first_interval, "start"),
                                        "seconds", (json_int_t)seconds));
}

json_t *availability_of(const json_t *stream, const char *direction)
{
    const json_t *intervals = json_at(json_at(stream, direction), "intervals");
    nanos_t interval = json_nanos_at(stream, "interval_ns");

    if (interval <= 0 || SECOND % interval != 0 || json_array_size(intervals) == 0)
        return json_null();

    size_t each = (size_t)(SECOND / interval);
    size_t seconds = (json_array_size(intervals) + each - 1) / each;
    struct tracker known = {0}, worst = {0};
    size_t severe = 0, began = 0;
    json_t *outages = json_array();

    for (size_t i = 0; i < seconds; i++) {
        struct second second =
            read_second(intervals, json_at(stream, "round_trip.intervals"), i * each, each);

        severe += second.margin > 0;
        track(&worst, second.maybe_severe);
        if (!track(&known, second.margin > 0))
            continue;
        if (known.down)
            began = i + 1 - AVAILABILITY_WINDOW;
        else
            end_outage(outages, json_array_get(intervals, began * each),
                       i + 1 - AVAILABILITY_WINDOW - began);
    }
    if (known.down)
        end_outage(outages, json_array_get(intervals, began * each), seconds - began);
    return json_pack("{sf sf sf sI sI sI so}", "percent",
                     percent_available(known.unavailable, seconds), "percent_at_least",
                     percent_available(most_unavailable(&worst), seconds), "percent_at_most",
                     percent_available(least_unavailable(&known), seconds), "seconds",
                     (json_int_t)seconds, "severely_errored_seconds", (json_int_t)severe,
                     "unavailable_seconds", (json_int_t)known.unavailable, "outages", outages);
}

double availability_excusing(const json_t *stream, const char *direction, double losses)
{
    const json_t *intervals = json_at(json_at(stream, direction), "intervals");
    size_t each = (size_t)(SECOND / json_nanos_at(stream, "interval_ns"));
    size_t seconds = (json_array_size(intervals) + each - 1) / each;
    struct tracker sure = {0};

    for (size_t i = 0; i < seconds; i++) {
        struct second second =
            read_second(intervals, json_at(stream, "round_trip.intervals"), i * each, each);

        track(&sure, (double)second.margin > 2 * losses);
    }
    return percent_available(least_unavailable(&sure), seconds);
}
