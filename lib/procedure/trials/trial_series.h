/* What Y.1564 and RFC 2544 share: a series of trials, and the one result that they go into. */
#pragma once

#include "procedure/measure/measurement.h"
#include "result/trial_json.h"

struct trial_series {
    struct tester *tester;
    const struct settings *settings;
    struct progress_hooks *hooks;
    struct trial_result *result;
    struct settings trial; /* the next one */
    char step[SETTINGS_TEXT_SIZE];

    struct tester_counts before;
    nanos_t rested;         /* when the device will have had its rest */
    nanos_t learned;        /* when it last saw learning frames */
    struct warnings warned; /* the trials' warnings that the result has */
    struct warnings notes;
    unsigned most_attempts;
    bool counts_bytes; /* give each stream of a trial its information_rate */
};

/* Y.1564 and RFC 2544. A result has its steps or frame sizes in its description. */
struct trial_result *y1564(struct tester *tester, const struct settings *settings,
                           struct progress_hooks *hooks, struct error *err);
struct trial_result *rfc2544(struct tester *tester, const struct settings *settings,
                             struct progress_hooks *hooks, struct error *err);

/* Calls conduct, which adds what it finds to the result's member `list`. It returns -1 to fail;
 * the result is still given if the list holds anything. */
struct trial_result *series_run(struct tester *tester, const struct settings *settings,
                                struct progress_hooks *hooks, const char *list,
                                int (*conduct)(struct trial_series *, struct error *),
                                struct error *err);

/* Begins the settings of the next trial, which has no streams yet. */
void series_plan(struct trial_series *series, nanos_t duration);

/* Adds a stream to them, and in a bidirectional test its twin. pps 0 stands for `max`. */
void series_add(struct trial_series *series, const struct stream_settings *stream, double pps);

/* A stream like this one, but with a name, a seed and a UDP port of its own. */
struct stream_settings series_sibling(const struct stream_settings *stream, const char *suffix);

/* Names what is being done, for the progress. */
void series_announce(struct trial_series *series, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Runs the planned trial once. In Y.1564 and RFC 2544, the device first rests and learns. */
struct trial_result *series_attempt(struct trial_series *series, struct error *err);

/* Runs the planned trial, and again for as long as `spoiled` blames the tester for its result and
 * another attempt is allowed. Gives the last result, which is incomplete if it was interrupted. */
struct trial_result *series_repeat(struct trial_series *series,
                                   bool (*spoiled)(void *arg, struct trial_result *trial),
                                   void *arg, unsigned *attempts, struct error *err);

/* Takes members of a trial's document into entry. keys ends in NULL. */
void series_keep(json_t *entry, const struct trial_result *trial, enum result_detail detail,
                 const char *const *keys);

/* How long a trial of this length takes, with its rest. */
nanos_t series_trial_time(const struct trial_series *series, nanos_t duration);

/* Takes a trial's warnings into the result. */
void series_keep_warnings(struct trial_series *series, const struct trial_result *trial);

/* A note is about the method, and a warning about the figures. */
#define series_note(series, ...) warnings_add(&(series)->notes, __VA_ARGS__)
#define series_warn(series, ...) warnings_add(&(series)->result->warnings, __VA_ARGS__)

/* Frames a second that fill the slowest port which the stream leaves by; 0 if that is unknown. */
double series_line_pps(const struct trial_series *series, const struct stream_settings *stream);

/* A rate in frames a second of this stream. setting names it for the error. */
int series_pps(const struct trial_series *series, const struct stream_settings *stream,
               const char *setting, struct rate rate, double *pps, struct error *err);
