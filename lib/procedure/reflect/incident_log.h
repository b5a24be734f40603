/* Tells the reflector's operator who was not answered, and why: see engine/reflector/incident.h. */
#pragma once

#include "engine/reflector/incident.h"
#include "procedure/tester.h"

/* A flood of forged sources can then fill neither memory nor the log. */
#define INCIDENT_LOG_SIZE 32

/* One entry for each source and reason. All zeros is an empty log. */
struct incident_log {
    struct rte_ring *ring;
    struct logged_incident {
        struct incident incident;
        uint64_t count;
        nanos_t first;
        nanos_t last;
    } entries[INCIDENT_LOG_SIZE];
    unsigned count;
};

int incident_log_open(struct incident_log *log, int numa_node, struct error *err);

/* Takes what the workers have reported, and writes a line to standard error for each new entry. */
void incident_log_poll(struct incident_log *log);

json_t *incident_log_json(const struct incident_log *log);

/* The workers must have stopped reflecting. */
void incident_log_close(struct incident_log *log);
