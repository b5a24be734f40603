/* What Y.1564 and RFC 2544 share: a series of trials, and the one result that they go into. */
#pragma once

#include "procedure/measurement.h"

struct campaign {
    struct rig *rig;
    const struct settings *settings;
    struct watcher *watcher;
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
json_t *y1564(struct rig *rig, const struct settings *settings, struct watcher *watcher,
              struct error *err);
json_t *rfc2544(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                struct error *err);

/* Calls conduct, which adds what it finds to the result's member `list`. It returns -1 to fail;
 * the result is still given if the list holds anything. */
json_t *campaign_run(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                     const char *list, int (*conduct)(struct campaign *, struct error *),
                     struct error *err);

/* Begins the settings of the next trial, which has no streams yet. */
void campaign_plan(struct campaign *campaign, nanos_t duration);

/* Adds a stream to them, and in a bidirectional test its twin. */
void campaign_add(struct campaign *campaign, const struct stream_settings *stream, double pps);

/* A stream like this one, but with a name, a seed and a UDP port of its own. */
struct stream_settings campaign_sibling(const struct stream_settings *stream, const char *suffix);

/* Names what is being done, for the progress. */
void campaign_announce(struct campaign *campaign, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Rests, runs the planned trial once, and judges it. Its result has complete false if it was
 * interrupted. */
json_t *campaign_attempt(struct campaign *campaign, struct error *err);

/* Whether a trial that the tester spoiled may be tried again, after this many attempts. */
bool campaign_may_repeat(const struct campaign *campaign, unsigned attempts);

/* How long a trial of this length takes, with its rest. */
nanos_t campaign_trial_time(const struct campaign *campaign, nanos_t duration);

/* Takes a trial's warnings into the result. */
void campaign_keep_warnings(struct campaign *campaign, const json_t *trial);

/* Adds a sentence to the result's "notes" or "warnings". */
void campaign_remark(struct campaign *campaign, const char *list, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Frames a second that fill the slowest port which the stream leaves by; 0 if that is unknown. */
double campaign_line_pps(const struct campaign *campaign, const struct stream_settings *stream);

/* A rate in frames a second of this stream. setting names it for the error. */
int campaign_pps(const struct campaign *campaign, const struct stream_settings *stream,
                 const char *setting, struct rate rate, double *pps, struct error *err);

static inline bool trial_is_complete(const json_t *trial)
{
    return json_is_true(json_object_get(trial, "complete"));
}
