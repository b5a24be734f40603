/* A request from a client: a pipeline, with the keys that say when to run it and what to keep. */
#pragma once

#include "control/store/documents.h"
#include "settings/table.h"

/* Rounds have a result each. All zeros is a run that happens once. */
struct job_plan {
    nanos_t every; /* from the start of one round to the start of the next */
    int64_t times; /* rounds in all, or 0 for no limit */
    bool endless;  /* each round follows on from the last without a pause */
    char save_as[STORE_NAME_SIZE];
};

/* The keys of a plan, as rows whose owner is a struct job_plan. The last has no name. */
extern const struct setting job_plan_table[];

static inline bool job_has_rounds(const struct job_plan *plan)
{
    return plan->every || plan->endless;
}

struct job {
    struct job_plan plan;
    struct settings settings;
    char calibration[STORE_NAME_SIZE]; /* its name, once the settings have a path in its place */
};

int job_read_plan(const json_t *request, struct job_plan *plan, struct error *err);

/* Checks all but the operator's limits, and whether its calibration exists, so it reads no disk. On
 * success, free job->settings. */
int job_build(const struct settings *daemon, const json_t *request, struct job *job,
              struct error *err);

/* Points the settings at a file from calibrations_open(), unless fd is -1. */
void job_use_calibration(struct job *job, int fd);

/* In a result's settings, replaces the calibration's path by its name and removes key_file, so that
 * a client can submit them again. */
void job_hide_paths(const struct job *job, const json_t *result);

/* Takes the paths of the calibration and the operator's files out of a message for a client. */
void job_hide_paths_in_error(const struct settings *daemon, const struct job *job,
                             struct error *err);

/* Gives each setting of values to every stream, as a flag would. */
void job_override(json_t *pipeline, const json_t *values);

/* A copy of request with a client's change, which may pick streams by "name". */
json_t *job_change(const json_t *request, const json_t *change, struct error *err);
