#include "control/store/recover.h"

#include <math.h>

#include "result/json.h"
#include "result/result.h"

/* The same keys, with nothing known. */
static json_t *blanked(const json_t *figures)
{
    json_t *copy = json_deep_copy(figures), *value, *inner;
    const char *key, *inner_key;

    json_object_del(copy, "start");
    json_object_foreach (copy, key, value) {
        json_object_foreach (value, inner_key, inner)
            json_object_set_new(value, inner_key, json_null());
        if (!json_is_object(value))
            json_object_set_new(copy, key, json_is_array(value) ? json_array() : json_null());
    }
    return copy;
}

/* Null if any interval lacks it. */
static json_t *sum_of(const json_t *intervals, const char *key)
{
    json_int_t sum = 0;
    json_t *interval;
    size_t i;

    json_array_foreach (intervals, i, interval) {
        if (!json_is_integer(json_object_get(interval, key)))
            return json_null();
        sum += json_integer_value(json_object_get(interval, key));
    }
    return json_integer(sum);
}

static void add_delays(json_t *delays, const json_t *intervals)
{
    nanos_t least = NANOS_NEVER, most = NANOS_UNDEFINED;
    long double sum = 0, count = 0;
    json_t *interval;
    size_t i;

    json_array_foreach (intervals, i, interval) {
        nanos_t low = json_nanos_at(interval, "delay_ns.min");
        nanos_t high = json_nanos_at(interval, "delay_ns.max");
        long double timed = json_number_value(json_at(interval, "timed"));

        if (low == NANOS_UNDEFINED)
            continue;
        least = low < least ? low : least;
        most = high > most ? high : most;
        sum += timed * json_number_value(json_at(interval, "delay_ns.mean"));
        count += timed;
    }
    if (count > 0)
        json_object_update_new(delays, json_pack("{so so so}", "min", json_nanos(least), "max",
                                                 json_nanos(most), "mean",
                                                 json_rounded((double)(sum / count), 3)));
}

/* Percentiles of the whole do not follow from those of the parts, so they stay null. */
static json_t *direction_of(json_t *intervals)
{
    static const char *const counts[] = {"sent",      "received",    "lost",    "duplicates",
                                         "reordered", "timed",       "untimed", "negative",
                                         "undecided", "unattributed"};
    json_t *direction = blanked(json_array_get(intervals, 0));

    for (size_t i = 0; i < sizeof(counts) / sizeof(counts[0]); i++)
        json_object_set_new(direction, counts[i], sum_of(intervals, counts[i]));

    double sent = json_number_value(json_at(direction, "sent"));
    double lost = json_at(direction, "lost") ? json_number_value(json_at(direction, "lost")) : NAN;

    json_object_set_new(direction, "loss_percent", json_rounded(100 * lost / sent, 12));
    add_delays(json_object_get(direction, "delay_ns"), intervals);
    json_object_update_new(direction,
                           json_pack("{sn sn sn s[] sO}", "corrupt", "first_loss_periods",
                                     "reordering_extents", "histogram", "intervals", intervals));
    return direction;
}

/* Until they are summed, a stream's directions are bare lists of intervals. */
static void take_interval(json_t *stream, const json_t *line)
{
    const char *direction = json_text_at(line, "direction", "");

    if (!json_is_array(json_object_get(stream, direction)))
        json_object_set_new(stream, direction, json_array());
    json_array_append(json_object_get(stream, direction), json_at(line, "interval"));
}

/* Returns the end of its last interval, or NANOS_UNDEFINED if it has none. */
static nanos_t complete_stream(json_t *stream)
{
    nanos_t end = NANOS_UNDEFINED, length = json_nanos_at(stream, "interval_ns");

    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        json_t *intervals = json_object_get(stream, result_direction_key(d));
        size_t count = json_array_size(intervals);
        nanos_t last = json_instant_at(json_array_get(intervals, count - 1), "start");

        if (last != NANOS_UNDEFINED && length != NANOS_UNDEFINED && last + length > end)
            end = last + length;
        json_object_set_new(stream, result_direction_key(d),
                            count ? direction_of(intervals) : json_null());
    }
    json_object_update_new(stream, json_pack("{sn s[] sn}", "reflector", "metrics", "verdict"));
    return end;
}

json_t *recover_result(json_t *lines)
{
    json_t *opened = json_array(), *streams = json_array(), *context = NULL, *item, *result = NULL;
    nanos_t tf = NANOS_UNDEFINED;
    struct error ignored;
    size_t i;

    json_array_foreach (lines, i, item) {
        json_t *stream = json_array_get(json_at(item, "context.streams"), 0);

        context = context ? context : json_at(item, "context");
        if (stream)
            json_array_append(opened, stream);
        else if (json_at(item, "interval"))
            take_interval(json_array_get(opened, json_integer_value(json_at(item, "entry"))), item);
    }
    json_array_foreach (opened, i, item) {
        nanos_t end = complete_stream(item);

        if (end != NANOS_UNDEFINED)
            json_array_append(streams, item);
        tf = end > tf ? end : tf;
    }
    if (json_array_size(streams) > 0 && json_object_set(context, "streams", streams) == 0)
        result = result_create(context, false, json_instant_at(json_array_get(opened, 0), "t0"), tf,
                               &ignored);
    json_array_append_new(json_object_get(result, "warnings"),
                          json_string("the daemon died during this run: the figures cover only the "
                                      "intervals that had been completed, and the tester's own "
                                      "drops are unknown"));
    json_decref(streams);
    json_decref(opened);
    return result;
}
