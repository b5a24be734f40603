#include "result/verdict/availability.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#include "result/json.h"

/* The share of a second's packets whose loss may be counted in the second next to it. */
#define MISPLACED_SHARE 0.15

struct second {
    bool severe;       /* by the counts as they stand */
    double margin;     /* above 0, it is surely severe: certain losses less the other packets */
    bool maybe_severe; /* that cannot be ruled out */
};

struct tracker {
    bool down;
    size_t contrary; /* the latest seconds, which speak for the other state */
    size_t unavailable;
};

static size_t intervals_in_second(const struct stream_result *stream)
{
    return (size_t)(SECOND / stream->config.interval);
}

static size_t seconds_of(const struct stream_result *stream, enum direction direction)
{
    if (stream->config.interval <= 0 || SECOND % stream->config.interval != 0)
        return 0;
    return (meter_interval_count(stream->meter, direction) + intervals_in_second(stream) - 1) /
           intervals_in_second(stream);
}

/* A loss that cannot be given a direction is at most the round trip's. */
static struct second read_second(struct stream_direction of, const struct loss_evidence *evidence,
                                 size_t second)
{
    const struct stream_result *stream = of.stream;
    enum direction direction = of.direction;
    size_t each = intervals_in_second(stream), end = meter_interval_count(stream->meter, direction);
    uint64_t lost = 0, packets = 0, doubtful = 0, late = 0, unsure_lost = 0, unsure_received = 0;
    uint64_t unseen_replies = 0, to_other_way = 0, from_other_way = 0;

    for (size_t i = second * each; i < (second + 1) * each && i < end; i++) {
        struct packet_counts counts = meter_interval(stream->meter, direction, i).figures.packets;

        if (counts.lost != COUNT_UNKNOWN && direction != stream_main_direction(stream)) {
            struct packet_counts forward =
                meter_interval(stream->meter, DIRECTION_ONE_WAY, i).figures.packets;

            to_other_way +=
                direction == DIRECTION_REVERSE ? forward.may_be_forward : forward.may_be_reverse;
            from_other_way +=
                direction == DIRECTION_REVERSE ? forward.may_be_reverse : forward.may_be_forward;
            if (direction == DIRECTION_REVERSE && requests_may_be_late(stream))
                unseen_replies += forward.lost - forward.late +
                                  (meter_reflector(stream->meter).saw_copies ? forward.sent : 0);
        }
        if (counts.lost != COUNT_UNKNOWN) {
            lost += counts.lost;
            late += counts.late;
            unsure_lost += counts.unsure_lost;
            unsure_received += counts.unsure_received;
        } else {
            counts = meter_interval(stream->meter, DIRECTION_ROUND_TRIP, i).figures.packets;
            doubtful += counts.lost;
        }

        uint64_t open = known_or_zero(counts.undecided) + known_or_zero(counts.unattributed);
        packets += counts.sent + open;
        doubtful += open;
    }

    /* Only the whole run knows how many were near Tmax, or were matched to a copy's number. */
    bool one_leg = direction != stream_main_direction(stream),
         copies = one_leg && meter_reflector(stream->meter).saw_copies;
    double fewer =
        fmin(evidence->unsure_lost, (double)(unsure_lost + (one_leg && !copies ? 0 : late)));
    double more =
        fmin(evidence->unsure_received, one_leg && !copies ? (double)unsure_received : INFINITY);
    double margin = 2 * (double)lost - (double)packets;

    if (unsure_rows(stream) > 0)
        fewer = fmin(evidence->unsure_lost, (double)lost);
    more += (double)unseen_replies + (copies ? (double)doubtful : 0);
    fewer += (double)(to_other_way + unseen_replies);
    more += (double)from_other_way;
    /* With losses both ways, the replies do not show which request was lost in which. */
    if (one_leg &&
        (copies || (known_or_zero(stream_figures(stream, DIRECTION_ONE_WAY)->packets.lost) &&
                    known_or_zero(stream_figures(stream, DIRECTION_REVERSE)->packets.lost)))) {
        fewer += MISPLACED_SHARE * (double)packets;
        more += MISPLACED_SHARE * (double)packets;
    }

    return (struct second){margin > 0, margin - 2 * fewer,
                           packets == 0 || margin + 2 * ((double)doubtful + more) > 0};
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

static void add_outage(struct availability *found, nanos_t t0, size_t began, size_t ended)
{
    if (found->outage_count < AVAILABILITY_MAX_OUTAGES)
        found->outages[found->outage_count++] =
            (struct outage){t0 + (nanos_t)began * SECOND, ended - began};
}

struct availability *availability_of(struct stream_direction of)
{
    const struct stream_result *stream = of.stream;
    enum direction direction = of.direction;
    size_t seconds = seconds_of(stream, direction), began = 0;
    struct availability *found = seconds ? calloc(1, sizeof(*found)) : NULL;
    struct loss_evidence evidence = loss_evidence_of(of);
    struct tracker known = {0}, sure = {0}, worst = {0};

    if (!found)
        return NULL;

    nanos_t t0 = meter_interval(stream->meter, direction, 0).start;
    for (size_t i = 0; i < seconds; i++) {
        struct second second = read_second(of, &evidence, i);

        found->severe_seconds += second.severe;
        track(&sure, second.margin > 0);
        track(&worst, second.maybe_severe);
        if (!track(&known, second.severe))
            continue;
        if (known.down)
            began = i + 1 - AVAILABILITY_WINDOW;
        else
            add_outage(found, t0, began, i + 1 - AVAILABILITY_WINDOW);
    }
    if (known.down)
        add_outage(found, t0, began, seconds);
    found->seconds = seconds;
    found->unavailable_seconds = known.unavailable;
    found->percent = percent_available(known.unavailable, seconds);
    found->percent_at_least = percent_available(most_unavailable(&worst), seconds);
    found->percent_at_most = percent_available(least_unavailable(&sure), seconds);
    return found;
}

double availability_excusing(struct stream_direction of, double losses)
{
    const struct stream_result *stream = of.stream;
    enum direction direction = of.direction;
    size_t seconds = seconds_of(stream, direction);
    struct loss_evidence evidence = loss_evidence_of(of);
    struct tracker sure = {0};

    for (size_t i = 0; i < seconds; i++)
        track(&sure, read_second(of, &evidence, i).margin > 2 * losses);
    return percent_available(least_unavailable(&sure), seconds);
}

json_t *availability_to_json(const struct availability *found)
{
    if (!found)
        return json_null();

    json_t *outages = json_array();
    for (size_t i = 0; i < found->outage_count; i++)
        json_array_append_new(outages,
                              json_pack("{so so}", "start", json_instant(found->outages[i].start),
                                        "seconds", json_count(found->outages[i].seconds)));
    return json_pack("{sf sf sf so so so so}", "percent", found->percent, "percent_at_least",
                     found->percent_at_least, "percent_at_most", found->percent_at_most, "seconds",
                     json_count(found->seconds), "severely_errored_seconds",
                     json_count(found->severe_seconds), "unavailable_seconds",
                     json_count(found->unavailable_seconds), "outages", outages);
}
