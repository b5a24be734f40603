#include "procedure/trials/far_end.h"

#include <stdlib.h>

#include "result/json.h"

#define PROBE_PPS 10
#define LONGEST_TMAX (3 * SECOND)

/* One packet settles it on a sound path. On a lossy one, a second look sends more. */
static const struct look {
    uint64_t count;
    nanos_t tmax;
} looks[] = {{1, 200 * MILLISECOND}, {10, LONGEST_TMAX}};

/* A path that drops only long frames is alive. */
static const unsigned short_frames[] = {128, 256};

static void plan_probe(struct trial_series *probe, struct stream_settings stream, nanos_t tmax)
{
    struct error too_short;

    stream.schedule = SCHEDULE_PERIODIC;
    stream.trunc = NANOS_UNDEFINED;
    stream.start_window = 0;
    stream.spread = 1;
    stream.tmax = RTE_MIN(stream.tmax, tmax);
    for (size_t i = 0; i < RTE_DIM(short_frames) && short_frames[i] < stream.frame_sizes[0]; i++) {
        struct stream_settings shorter = stream;

        if (settings_vary_stream(&probe->trial, &shorter, short_frames[i],
                                 (struct rate){RATE_PPS, PROBE_PPS}, &too_short) == 0) {
            stream = shorter;
            break;
        }
    }
    series_add(probe, &stream, PROBE_PPS);
}

/* NULL if a packet came through. */
static const char *silence_of(const struct trial_result *result)
{
    for (unsigned i = 0; i < result->stream_count; i++)
        if (!json_at(result->streams[i]->description, "path.silence"))
            return NULL;
    return result->stream_count
               ? json_text_at(result->streams[0]->description, "path.silence", NULL)
               : NULL;
}

/* Returns 1 if the far end was silent, and then says why in err. */
static int take_look(struct trial_series *series, struct trial_series *probe,
                     const struct look *look, struct error *err)
{
    series_plan(probe, NANOS_UNDEFINED);
    probe->trial.count = look->count;
    *probe->trial.calibration = '\0';
    for (unsigned i = 0; i < series->settings->stream_count; i++)
        plan_probe(probe, series->settings->streams[i], look->tmax);

    struct trial_result *result = measure(series->tester, &probe->trial, series->hooks, err);
    if (!result)
        return -1;

    const char *silence = series->hooks->stopped ? NULL : silence_of(result);
    if (silence)
        error_set(err, STATUS_CANNOT_MEASURE,
                  "the test was not begun, since no packet came back: %s", silence);
    trial_result_free(result);
    return silence != NULL;
}

int far_end_check(struct trial_series *series, struct error *err)
{
    /* The simulated link numbers its packets from the first, and its faults are the test's. */
    if (tester_is_simulated(series->tester))
        return 0;

    struct trial_series probe = {.settings = series->settings,
                                 .trial.streams =
                                     calloc(SETTINGS_MAX_STREAMS, sizeof(struct stream_settings))};
    int silent = 1;

    if (!probe.trial.streams)
        return error_no_memory(err);
    series_announce(series, "looking for the far end");
    for (size_t i = 0; i < RTE_DIM(looks) && silent > 0; i++)
        silent = take_look(series, &probe, &looks[i], err);
    free(probe.trial.streams);
    return silent ? -1 : 0;
}
