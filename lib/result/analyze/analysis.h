/* Works out a result from stored singletons, by replaying them into the meter that a run uses. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "result/calibration/calibration_file.h"
#include "settings/settings.h"

/* What is not given stays as the file has it. */
struct analysis_request {
    const char *path; /* "-" is standard input */
    struct analysis_settings settings;
    nanos_t interval; /* or NANOS_UNDEFINED */
    /* A table takes all of it. A binary file takes the percentiles if they are given, and the rest
     * unless it is empty. */
    struct statistics_wanted wanted;
    bool percentiles_given;
    const struct calibration_file *calibration; /* or NULL */
    const struct settings *limits_from;         /* the SLA limits given there, or NULL */
};

/* Tells the format by the content, and reads the file once, so a pipe will do. */
json_t *analysis_run(const struct analysis_request *request, struct error *err);
