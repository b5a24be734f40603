#include "result/figures.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "metrics/rolled_up.h"
#include "metrics/summary.h"
#include "result/confidence.h"
#include "result/json.h"

/* Beyond this, 15 digits leave no room for three decimals. */
#define LARGEST_WITH_DECIMALS (1000 * SECOND)

/* One packet in 10^14 still shows. */
static json_t *percent(double ratio)
{
    return json_rounded(100 * ratio, 12);
}

static json_t *average(double value)
{
    return json_rounded(value, 3);
}

static json_t *fine(struct fine_nanos value)
{
    if (value.whole == NANOS_UNDEFINED || value.fraction == 0)
        return json_nanos(value.whole);
    if (value.whole >= LARGEST_WITH_DECIMALS || value.whole <= -LARGEST_WITH_DECIMALS)
        return json_integer(value.whole + (value.fraction >= 0.5));
    return average((double)value.whole + value.fraction);
}

struct short_text figures_percentile_key(double percent)
{
    struct short_text key;
    int length = snprintf(key.text, sizeof(key.text), "p%.7f", percent);

    while (key.text[length - 1] == '0')
        length--;
    key.text[length] = '\0';
    key.text[strcspn(key.text, ".")] = key.text[length - 1] == '.' ? '\0' : '_';
    return key;
}

/* An object being filled. A member that could not be added spoils it, so none goes missing. */
struct builder {
    json_t *object;
};

static void put(struct builder *builder, const char *key, json_t *value)
{
    if (json_object_set_new(builder->object, key, value) < 0) {
        json_decref(builder->object);
        builder->object = NULL;
    }
}

static void append(json_t **array, json_t *value)
{
    if (json_array_append_new(*array, value) < 0) {
        json_decref(*array);
        *array = NULL;
    }
}

static void put_counts(struct builder *out, const struct figures *figures)
{
    const struct packet_counts *packets = &figures->packets;

    put(out, "sent", json_count(packets->sent));
    put(out, "received", json_count(packets->received));
    put(out, "lost", json_count(packets->lost));
    put(out, "late", json_count(packets->late));
    put(out, "duplicates", json_count(figures->duplication.duplicates));
    put(out, "reordered", json_count(figures->reordering.reordered));
    put(out, "timed", json_count(packets->timed));
    put(out, "untimed", json_count(packets->untimed));
    put(out, "negative", json_count(packets->negative));
    put(out, "undecided", json_count(packets->undecided));
    put(out, "unattributed", json_count(packets->unattributed));
    put(out, "loss_percent", percent(packets->loss_ratio));
    put(out, "loss_percent_at_most", percent(packets->loss_ratio_at_most));
}

static void put_delays(struct builder *out, const struct figures *figures,
                       const struct statistics_wanted *wanted)
{
    const struct delay_figures *delay = &figures->delay;
    const struct ipdv_figures *ipdv = &figures->ipdv;
    struct builder pdv = {json_object()};
    struct builder with_losses = {json_pack("{so so}", "min", json_nanos(delay->min), "median",
                                            fine(delay->median_with_losses))};
    struct builder received = {json_pack(
        "{so so so so so}", "min", json_nanos(delay->min), "median", fine(delay->median), "mean",
        fine(delay->mean), "max", json_nanos(delay->max), "stddev", average(delay->stddev))};

    for (unsigned i = 0; i < wanted->percentile_count; i++) {
        struct short_text key = figures_percentile_key(wanted->percentiles[i]);

        put(&received, key.text, json_nanos(figures->percentiles[i].delay));
        put(&with_losses, key.text, json_nanos(figures->percentiles[i].with_losses));
        put(&pdv, key.text, json_nanos(figures->percentiles[i].pdv));
    }
    put(&pdv, "max", json_nanos(delay->pdv_max));
    put(out, "delay_ns", received.object);
    put(out, "delay_with_losses_ns", with_losses.object);
    put(out, "pdv_ns", pdv.object);
    put(out, "ipdv_ns",
        json_pack("{so so so so so}", "min", json_nanos(ipdv->min), "max", json_nanos(ipdv->max),
                  "range", json_nanos(ipdv->range), "mean_absolute", average(ipdv->mean_absolute),
                  "pairs", json_count(ipdv->pairs)));
    put(out, "resolution_ns", json_nanos(delay->resolution));
}

static json_t *inverse_percentiles(const struct figures *figures,
                                   const struct statistics_wanted *wanted)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < wanted->threshold_count; i++)
        append(&list, json_pack("{so so so}", "threshold_ns", json_nanos(wanted->thresholds[i]),
                                "percent", percent(figures->inverse[i].of_received),
                                "percent_with_losses", percent(figures->inverse[i].with_losses)));
    return list;
}

static json_t *loss_periods(const struct loss_figures *loss)
{
    struct builder out = {json_object()};

    put(&out, "count", json_count(loss->periods));
    put(&out, "length_min", json_count(loss->length_min));
    put(&out, "length_mean", average(loss->length_mean));
    put(&out, "length_max", json_count(loss->length_max));
    put(&out, "distance_min", json_count(loss->distance_min));
    put(&out, "distance_mean", average(loss->distance_mean));
    put(&out, "distance_max", json_count(loss->distance_max));
    put(&out, "noticeable", json_count(loss->noticeable));
    put(&out, "noticeable_percent", percent(loss->noticeable_rate));
    return out.object;
}

static void put_figures(struct builder *out, const struct figures *figures,
                        const struct statistics_wanted *wanted)
{
    const struct reordering_figures *reordering = &figures->reordering;
    const struct duplication_figures *duplication = &figures->duplication;

    put_counts(out, figures);
    put_delays(out, figures, wanted);
    put(out, "inverse_percentiles", inverse_percentiles(figures, wanted));
    put(out, "loss_periods", loss_periods(&figures->loss));
    put(out, "reordering",
        json_pack("{so so so so so}", "percent", percent(reordering->ratio), "extent_max",
                  json_count(reordering->extent_max), "extent_mean",
                  average(reordering->extent_mean), "late_time_max_ns",
                  json_nanos(reordering->late_time_max), "late_time_mean_ns",
                  average(reordering->late_time_mean)));
    put(out, "duplication",
        json_pack("{so so so}", "percent", percent(duplication->fraction), "replicated",
                  json_count(duplication->replicated), "replicated_percent",
                  percent(duplication->replicated_rate)));
}

static json_t *histogram(const struct direction_summary *summary)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < summary->bin_count; i++)
        append(&list, json_pack("{so so so}", "low_ns", json_nanos(summary->bins[i].low), "high_ns",
                                json_nanos(summary->bins[i].high), "count",
                                json_count(summary->bins[i].count)));
    return list;
}

static json_t *first_loss_periods(const struct direction_summary *summary, bool lacks_time)
{
    json_t *list = json_array();

    if (summary->figures.loss.periods == COUNT_UNKNOWN) {
        json_decref(list);
        return json_null();
    }
    for (unsigned i = 0; i < summary->period_count; i++)
        append(&list,
               json_pack("{so so so}", "seq", json_count(summary->periods[i].seq), "time",
                         json_instant(lacks_time ? NANOS_UNDEFINED : summary->periods[i].time),
                         "length", json_count(summary->periods[i].length)));
    return list;
}

static json_t *reordering_extents(const struct direction_summary *summary)
{
    if (summary->figures.reordering.reordered == COUNT_UNKNOWN)
        return json_null();

    json_t *list = json_array();

    for (unsigned i = 0; i < SUMMARY_EXTENT_BINS; i++)
        if (summary->extents[i])
            append(&list, json_pack("{si so}", "extent", (int)i + 1, "count",
                                    json_count(summary->extents[i])));
    return list;
}

json_t *figures_interval(const struct interval_summary *interval,
                         const struct statistics_wanted *wanted)
{
    struct builder out = {json_pack("{so}", "start", json_instant(interval->start))};

    put_figures(&out, &interval->figures, wanted);
    return out.object;
}

/* Takes out what the stream's file cannot show. */
static void withhold_unknown(const struct stream_result *stream, struct figures *figures)
{
    if (stream->lacks_copies)
        figures->duplication = (struct duplication_figures){COUNT_UNKNOWN, COUNT_UNKNOWN, NAN, NAN};
    if (stream->lacks_time)
        figures->reordering = (struct reordering_figures){COUNT_UNKNOWN,   NAN, COUNT_UNKNOWN, NAN,
                                                          NANOS_UNDEFINED, NAN};
}

static json_t *rolled_intervals(const struct stream_result *stream, enum direction direction)
{
    struct meter *rolled = meter_rolled_up(stream->meter);
    json_t *list = rolled ? json_array() : NULL;

    for (size_t i = 0; list && i < meter_interval_count(rolled, direction); i++) {
        struct interval_summary interval = meter_interval(rolled, direction, i);
        struct builder out = {figures_interval(&interval, &stream->config.wanted)};

        put(&out, "worst_loss_percent", percent(meter_worst_loss(stream->meter, direction, i)));
        append(&list, out.object);
    }
    free(rolled);
    return list;
}

static json_t *intervals(const struct stream_result *stream, enum direction direction)
{
    if (meter_roll_up_factor(stream->meter) > 1)
        return rolled_intervals(stream, direction);

    size_t total = meter_interval_count(stream->meter, direction);
    json_t *list = json_array();

    for (size_t i = 0; list && i < total; i++) {
        struct interval_summary interval = meter_interval(stream->meter, direction, i);

        withhold_unknown(stream, &interval.figures);
        append(&list, figures_interval(&interval, &stream->config.wanted));
    }
    return list;
}

json_t *figures_direction(const struct stream_result *stream, enum direction direction, bool series)
{
    if (!stream_figures(stream, direction))
        return json_null();

    struct direction_summary summary = *meter_summary(stream->meter, direction);
    struct builder out = {json_object()};
    /* A damaged reply does not say in which direction it was damaged. */
    bool corrupt_known = stream->corrupt == 0 || direction == stream_main_direction(stream);

    withhold_unknown(stream, &summary.figures);
    put_figures(&out, &summary.figures, &stream->config.wanted);
    put(&out, "confidence_intervals", confidence_to_json(stream, direction));
    put(&out, "corrupt", json_count(corrupt_known ? stream->corrupt : COUNT_UNKNOWN));
    put(&out, "first_loss_periods", first_loss_periods(&summary, stream->lacks_time));
    put(&out, "reordering_extents", reordering_extents(&summary));
    put(&out, "histogram", series ? histogram(&summary) : json_array());
    put(&out, "intervals", series ? intervals(stream, direction) : json_array());
    return out.object;
}

json_t *figures_reflector(const struct meter *meter)
{
    static const char *const splits[] = {
        [SPLIT_KNOWN] = "known",
        [SPLIT_NO_REPLY] = "no_reply",
        [SPLIT_NOT_STATEFUL] = "not_stateful",
        [SPLIT_INCONSISTENT] = "inconsistent",
    };
    struct reflector_summary reflector = meter_reflector(meter);

    return json_pack("{ss sb so so so}", "loss_split", splits[reflector.split],
                     "loss_split_ambiguous", reflector.split_ambiguous, "negative_residence",
                     json_count(reflector.negative_residence), "excessive_residence",
                     json_count(reflector.excessive_residence), "apparent_clock_offset_ns",
                     json_nanos(reflector.clock_offset));
}
