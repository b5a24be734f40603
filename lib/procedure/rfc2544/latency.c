/* RFC 2544 26.2, from every frame of one trial at the throughput. */
#include "procedure/rfc2544/rfc2544_size.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/validity.h"

static double time_on_wire(const struct tester *tester, unsigned port, unsigned bytes)
{
    const struct port_info *info = tester_port(tester, port);

    return info->has_wire && info->speed_bps ? 8.0 * bytes * SECOND / (double)info->speed_bps : 0;
}

/* A delay runs from the first bit out to the last bit in. RFC 1242 3.8 ends at the first bit in,
 * and for a store-and-forward device begins at the last bit out. */
static double beyond_definition(const struct rfc2544_size *size,
                                const struct stream_settings *stream)
{
    const struct trial_series *series = size->series;
    enum latency_definition definition = series->settings->series.latency_definition;
    unsigned rx_port = stream->reverse ? 0 : series->tester->port_count - 1;

    if (definition == LATENCY_RFC7679)
        return 0;
    return time_on_wire(series->tester, rx_port, rfc2544_reply_size(size, stream)) +
           (definition == LATENCY_STORE_AND_FORWARD
                ? time_on_wire(series->tester, stream->reverse, size->frame_size)
                : 0);
}

static json_t *stream_row(const struct stream_result *stream, double excess)
{
    static const char *const statistics[] = {"min", "median", "mean", "max"};
    const struct statistics_wanted *wanted = &stream->config.wanted;
    const struct figures *figures = stream_main_figures(stream);
    enum direction direction = stream_main_direction(stream);
    json_t *latency = json_pack("{so}", "stddev", json_rounded(figures->delay.stddev, 3));

    for (unsigned i = 0; i < RTE_DIM(statistics) + wanted->percentile_count; i++) {
        struct short_text key = figures_percentile_key(
            i < RTE_DIM(statistics) ? 0 : wanted->percentiles[i - RTE_DIM(statistics)]);
        const char *statistic = i < RTE_DIM(statistics) ? statistics[i] : key.text;

        json_object_set_new(latency, statistic,
                            json_rounded(stream_delay(stream, direction, statistic) - excess, 3));
    }
    return json_pack("{ss ss so so so}", "name", stream->name, "direction",
                     result_direction_key(direction), "timed", json_count(figures->packets.timed),
                     "latency_ns", latency, "e_ns", json_nanos(stream_error(stream, direction)));
}

static json_t *latency_json(const struct rfc2544_size *size, const struct rfc2544_trial *trial)
{
    const struct trial_series *series = size->series;
    json_t *latency = rfc2544_trial_json(trial, ASK_LATENCY), *rows = json_array();
    double min = NAN, max = NAN, sum = 0, timed = 0;
    nanos_t e = NANOS_UNDEFINED;

    for (unsigned i = 0; i < trial->result->stream_count; i++) {
        const struct stream_result *stream = trial->result->streams[i];
        enum direction direction = stream_main_direction(stream);
        double excess = beyond_definition(size, &series->trial.streams[i]);
        double frames = (double)stream_main_figures(stream)->packets.timed;

        min = fmin(min, stream_delay(stream, direction, "min") - excess);
        max = fmax(max, stream_delay(stream, direction, "max") - excess);
        e = RTE_MAX(e, stream_error(stream, direction));
        sum += frames > 0 ? frames * (stream_delay(stream, direction, "mean") - excess) : 0;
        timed += frames;
        json_array_append_new(rows, stream_row(stream, excess));
    }
    json_object_update_new(
        latency, json_pack("{ss so so so so so}", "definition",
                           latency_definition_names[series->settings->series.latency_definition],
                           "min_ns", json_rounded(min, 3), "mean_ns", json_rounded(sum / timed, 3),
                           "max_ns", json_rounded(max, 3), "e_ns", json_nanos(e), "streams", rows));
    return latency;
}

int rfc2544_latency(struct rfc2544_size *size, struct error *err)
{
    struct trial_series *series = size->series;
    struct rfc2544_trial trial = {0};

    series_announce(series, "%u bytes, latency", size->frame_size);

    int status = rfc2544_trial_run(size, ASK_LATENCY, size->throughput,
                                   series->settings->series.latency_duration, &trial, err);

    if (status > 0) {
        json_object_set_new(size->entry, "latency", latency_json(size, &trial));
        rfc2544_trial_keep(size, &trial);
        verdict_merge(&size->verdict, &trial.result->verdict, NULL);
        if (rfc2544_trial_doubt(&trial, ASK_LATENCY))
            series_warn(series,
                        "%s: the tester stalled, dropped frames or fell short of the load, so "
                        "the figures are not the device's alone",
                        series->step);
        if (trial.lost > 0)
            series_warn(series,
                        "%s: %.0f frames were lost, so the throughput may not hold for so long",
                        series->step, trial.lost);
    }
    rfc2544_trial_free(&trial);
    return status < 0 ? -1 : 0;
}
