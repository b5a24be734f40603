/* RFC 9004 6: the longest burst that loses nothing, by independent binary searches. A burst counts
 * the frames of one stream here, and of one direction in the result. */
#include "procedure/rfc2544/rfc2544_size.h"
#include "result/json.h"

struct bursts {
    struct rfc2544_size *size;
    int64_t longest;
    int64_t step;
    enum cause doubt; /* why the tester could not settle a burst, or CAUSE_NONE */
    json_t *found;
};

unsigned back_to_back_trials(const struct series_settings *choices, double max_pps)
{
    double steps = max_pps * (double)choices->max_burst / SECOND / choices->burst_step;

    return choices->repetitions * (1 + (unsigned)ceil(log2(fmax(1, steps))));
}

/* Returns as rfc2544_trial_run() does. */
static int search(struct bursts *bursts, struct error *err)
{
    struct rfc2544_size *size = bursts->size;
    struct progress_hooks *hooks = size->series->hooks;
    int64_t clean = 0, lossy = bursts->longest + 1;
    struct rfc2544_trial trial = {0};
    int status = 1;

    for (int64_t frames = bursts->longest; frames > clean; frames = (clean + lossy) / 2) {
        hooks->later = RTE_MAX(hooks->later - series_trial_time(size->series, 0), (nanos_t)0);
        status = rfc2544_trial_run(size, ASK_BURST_LOSS, size->max_pps, frames, &trial, err);
        if (status <= 0)
            break;

        /* A doubtful burst only steers the search, unless it is what bounds it in the end. */
        enum cause doubt = rfc2544_trial_doubt(&trial, ASK_BURST_LOSS);

        if (trial.lost > 0 || doubt) {
            lossy = frames;
            bursts->doubt = doubt;
        } else {
            clean = frames;
        }
        if (lossy - clean <= bursts->step)
            break;
    }
    if (status > 0)
        json_array_append_new(bursts->found,
                              json_integer(clean * size->series->settings->stream_count));
    rfc2544_trial_free(&trial);
    return status;
}

static json_t *bursts_json(const struct bursts *bursts)
{
    const struct rfc2544_size *size = bursts->size;
    json_int_t streams = size->series->settings->stream_count;
    double count = (double)json_array_size(bursts->found);
    double min = INFINITY, max = 0, mean = 0, squares = 0;
    const json_t *frames;
    size_t index;

    json_array_foreach (bursts->found, index, frames) {
        min = fmin(min, json_number_value(frames));
        max = fmax(max, json_number_value(frames));
        mean += json_number_value(frames) / count;
    }
    json_array_foreach (bursts->found, index, frames) {
        squares += pow(json_number_value(frames) - mean, 2);
    }

    bool at_longest = max == (double)(bursts->longest * streams);
    /* A mere lower bound on the burst or the throughput gives no buffer time. */
    double implied = bursts->doubt || at_longest ? NAN : mean / size->max_pps * SECOND;

    return json_pack(
        "{so sI sI so sI sI sI so so so ss ss? sO}", "frames", json_rounded(mean, 3), "min",
        (json_int_t)min, "max", (json_int_t)max, "stddev", json_rounded(sqrt(squares / count), 3),
        "repetitions", (json_int_t)count, "step", bursts->step * streams, "max_frames",
        bursts->longest * streams, "pps", json_rounded(size->max_pps, 3), "implied_buffer_time_ns",
        json_rounded(implied, 0), "buffer_time_ns",
        json_rounded(implied * (1 - size->throughput / size->max_pps), 0), "limited_by",
        bursts->doubt ? "tester"
        : at_longest  ? "max_burst"
                      : "device",
        "cause", cause_name(bursts->doubt), "searches", bursts->found);
}

int rfc2544_back_to_back(struct rfc2544_size *size, struct error *err)
{
    struct trial_series *series = size->series;
    const struct series_settings *choices = &series->settings->series;
    double streams = series->settings->stream_count;
    struct bursts bursts = {
        .size = size,
        .longest = llround(ceil(size->max_pps / streams * (double)choices->max_burst / SECOND)),
        .step = llround(ceil(choices->burst_step / streams)),
        .found = json_array(),
    };
    int status = 1;

    for (unsigned i = 0; i < choices->repetitions && status > 0 && !bursts.doubt; i++) {
        series_announce(series, "%u bytes, back-to-back search %u of %u", size->frame_size, i + 1,
                        choices->repetitions);
        status = search(&bursts, err);
    }
    if (status <= 0)
        bursts.doubt = CAUSE_NONE;
    if (json_array_size(bursts.found) > 0)
        json_object_set_new(size->entry, "back_to_back", bursts_json(&bursts));
    if (bursts.doubt)
        series_warn(series,
                    "%u bytes: the tester was the limit of the back-to-back test, so the "
                    "device may take longer bursts; %s",
                    size->frame_size,
                    bursts.doubt == CAUSE_TESTER_DROPS
                        ? "it dropped frames itself"
                        : "it could not send them without gaps; a lower --rate may help");
    if (size->max_pps < size->line_pps)
        series_note(series,
                    "the bursts were sent at the maximum rate given, and not at the line rate "
                    "as RFC 9004 asks");
    json_decref(bursts.found);
    return status < 0 ? -1 : 0;
}
