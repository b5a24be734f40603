/* What the daemon's threads share. The control lcore runs the tests; the HTTP thread only reads
 * what that has published, and leaves requests for it; the run writer stores the results. */
#pragma once

#include "base/background.h"
#include "control/http/pages.h"
#include "control/monitor/events.h"
#include "control/monitor/monitor.h"
#include "control/run/pending_change.h"
#include "control/run/queue.h"

struct appliance {
    const struct settings *settings;
    nanos_t started;
    struct store store;
    struct run_store runs;
    struct queue queue;
    struct events events;
    struct monitor monitor;
    struct pending_change pending_change;
    _Atomic uint64_t port_speed_bps; /* of --port; 0 if unknown */
    _Atomic uint64_t rx_port_speed_bps;
    struct background *slow_replies; /* see api_work_begin() */
    struct pages pages;
    json_t *openapi;
    char telemetry_socket[PATH_MAX]; /* or empty */
};

/* Builds a job, and checks it against the operator's limits. On success, free job->settings. */
int appliance_admit(struct appliance *appliance, const json_t *request, struct job *job,
                    struct error *err);

/* Checks the settings of a run or a trial against the operator's limits. */
int appliance_check(struct appliance *appliance, const struct settings *settings,
                    struct error *err);

/* How many times the rate of a run or a trial fits into the operator's cap. */
double appliance_headroom(struct appliance *appliance, const struct settings *settings);

/* What GET /api/v1/status gives. */
json_t *appliance_status(struct appliance *appliance);
