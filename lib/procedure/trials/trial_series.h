/* What Y.1564 and RFC 2544 share: a series of trials, and the one result that they go into. */
#pragma once

#include "procedure/measure/measurement.h"

struct trial_series {
    struct tester *tester;
    const struct settings *settings;
    struct progress_hooks *hooks;
    json_t *result;
    struct settings trial; /* the next one */
    char step[SETTINGS_TEXT_SIZE];

    struct tester_counts before;
    nanos_t rested;    /* when the device will have had its rest */
    nanos_t learned;   /* when it last saw learning frames */
    json_t *warned;    /* the trials' warnings that the result has, as keys */
    bool counts_bytes; /* give each stream of a trial its information_rate */
};

/* The two procedures. They return what procedure_run() does. */
json_t *y1564(struct tester *tester, const struct settings *settings, struct progress_hooks *hooks,
              struct error *err);
json_t *rfc2544(struct tester *tester, const struct settings *settings,
                struct progress_hooks *hooks, struct error *err);

/* Calls conduct, which adds what it finds to the result's member `list`. It returns -1 to fail;
 * the result is still given if the list holds anything. */
json_t *series_run(struct tester *tester, const struct settings *settings,
                   struct progress_hooks *hooks, const char *list,
                   int (*conduct)(struct trial_series *, struct error *), struct error *err);

/* Begins the settings of the next trial, which has no streams yet. */
void series_plan(struct trial_series *series, nanos_t duration);

/* Adds a stream to them, and in a bidirectional test its twin. */
void series_add(struct trial_series *series, const struct stream_settings *stream, double pps);

/* A stream like this one, but with a name, a seed and a UDP port of its own. */
struct stream_settings series_sibling(const struct stream_settings *stream, const char *suffix);

/* Names what is being done, for the progress. */
void series_announce(struct trial_series *series, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Rests, runs the planned trial once, and judges it. Its result has complete false if it was
 * interrupted. */
json_t *series_attempt(struct trial_series *series, struct error *err);

/* Whether a trial that the tester spoiled may be tried again, after this many attempts. */
bool series_may_repeat(const struct trial_series *series, unsigned attempts);

/* How long a trial of this length takes, with its rest. */
nanos_t series_trial_time(const struct trial_series *series, nanos_t duration);

/* Takes a trial's warnings into the result. */
void series_keep_warnings(struct trial_series *series, const json_t *trial);

/* Adds a sentence to the result's "notes" or "warnings". */
void series_remark(struct trial_series *series, const char *list, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Frames a second that fill the slowest port which the stream leaves by; 0 if that is unknown. */
double series_line_pps(const struct trial_series *series, const struct stream_settings *stream);

/* A rate in frames a second of this stream. setting names it for the error. */
int series_pps(const struct trial_series *series, const struct stream_settings *stream,
               const char *setting, struct rate rate, double *pps, struct error *err);

static inline bool trial_is_complete(const json_t *trial)
{
    return json_is_true(json_object_get(trial, "complete"));
}
