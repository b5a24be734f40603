/* RFC 2544 26.2, from every frame of one trial at the throughput. */
#include "procedure/rfc2544/rfc2544_size.h"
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
static double beyond_definition(const struct rfc2544_size *size_test,
                                const struct stream_settings *stream)
{
    const struct trial_series *series = size_test->series;
    enum latency_definition definition = series->settings->series.latency_definition;
    unsigned rx_port = stream->reverse ? 0 : series->tester->port_count - 1;

    if (definition == LATENCY_RFC7679)
        return 0;
    return time_on_wire(series->tester, rx_port, rfc2544_reply_size(size_test, stream)) +
           (definition == LATENCY_STORE_AND_FORWARD
                ? time_on_wire(series->tester, stream->reverse, size_test->frame_size)
                : 0);
}

static json_t *stream_row(const json_t *stream, double excess)
{
    const char *direction = json_at(stream, "round_trip") ? "round_trip" : "one_way";
    const json_t *figures = result_main_figures(stream);
    json_t *latency = json_object(), *value;
    const char *key;

    json_object_foreach (json_at(figures, "delay_ns"), key, value) {
        double shift = strcmp(key, "stddev") == 0 ? 0 : excess;

        json_object_set_new(
            latency, key,
            json_rounded(json_is_number(value) ? json_number_value(value) - shift : NAN, 3));
    }
    return json_pack("{sO? ss sO? so so}", "name", json_at(stream, "name"), "direction", direction,
                     "timed", json_at(figures, "timed"), "latency_ns", latency, "e_ns",
                     json_rounded(doubt_calibration_error(stream, direction), 0));
}

static json_t *latency_json(const struct rfc2544_size *size_test, const struct rfc2544_trial *load)
{
    const struct trial_series *series = size_test->series;
    json_t *latency = rfc2544_trial_json(load, ASK_LATENCY), *rows = json_array(), *stream;
    double min = NAN, max = NAN, e = NAN, sum = 0, timed = 0;
    size_t index;

    json_array_foreach (json_at(load->trial, "streams"), index, stream) {
        json_t *row =
            stream_row(stream, beyond_definition(size_test, &series->trial.streams[index]));
        double frames = json_number_value(json_at(row, "timed"));

        min = fmin(min, json_number_at(row, "latency_ns.min"));
        max = fmax(max, json_number_at(row, "latency_ns.max"));
        e = fmax(e, json_number_at(row, "e_ns"));
        sum += frames * json_number_value(json_at(row, "latency_ns.mean"));
        timed += frames;
        json_array_append_new(rows, row);
    }
    json_object_update_new(
        latency,
        json_pack("{ss so so so so so}", "definition",
                  latency_definition_names[series->settings->series.latency_definition], "min_ns",
                  json_rounded(min, 3), "mean_ns", json_rounded(sum / timed, 3), "max_ns",
                  json_rounded(max, 3), "e_ns", json_rounded(e, 0), "streams", rows));
    return latency;
}

int rfc2544_latency(struct rfc2544_size *size_test, struct error *err)
{
    struct trial_series *series = size_test->series;
    struct rfc2544_trial load = {0};

    series_announce(series, "%u bytes, latency", size_test->frame_size);

    int status = rfc2544_trial_run(size_test, ASK_LATENCY, size_test->throughput,
                                   series->settings->series.latency_duration, &load, err);

    if (status > 0) {
        json_object_set_new(size_test->entry, "latency", latency_json(size_test, &load));
        rfc2544_trial_keep(size_test, &load);
        verdict_merge(size_test->entry, load.trial, NULL);
        if (rfc2544_trial_doubt(&load, ASK_LATENCY))
            series_remark(series, "warnings",
                          "%s: the tester stalled, dropped frames or fell short of the load, so "
                          "the figures are not the device's alone",
                          series->step);
        if (load.lost > 0)
            series_remark(series, "warnings",
                          "%s: %.0f frames were lost, so the throughput may not hold for so long",
                          series->step, load.lost);
    }
    rfc2544_trial_free(&load);
    return status < 0 ? -1 : 0;
}
