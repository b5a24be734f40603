/* Starts DPDK with arguments worked out from the ports, and places the lcores. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "port/port.h"

#define EAL_MAX_WORKERS 16

struct eal_config {
    const struct port_config *ports; /* every port that will be opened */
    unsigned port_count;
    unsigned workers;      /* 0 takes one for each port, as far as there are CPUs */
    unsigned stats_lcores; /* a reflector needs none */
    const char *cpus;      /* a list such as "2,4-6", or empty */
    const char *extra;     /* further EAL arguments, or empty */
    uint64_t extra_memory; /* bytes of DPDK's memory beyond the ports' and the workers' */
    bool telemetry;        /* open DPDK's telemetry socket */
    bool verbose;          /* show DPDK's log */
};

/* The calling thread becomes the control lcore. */
struct placement {
    unsigned worker_lcores[EAL_MAX_WORKERS];
    unsigned worker_count;
    unsigned first_stats_lcore; /* the others follow it */
    unsigned stats_count;
    bool crowded; /* a worker shares its CPU, so it must yield when idle */
    bool huge_pages;
    int numa_node; /* of the first port; an EAL socket ID that has memory */
};

/* Memory that eal_start() sets aside for each worker's rings, beyond the ports' own. */
#define EAL_WORKER_MEMORY (24U << 20)
/* Further memory for a worker's ring to each stats lcore after the first. */
#define EAL_SHARD_MEMORY (9U << 20)

/* Once in a process. It starts the host clock too. */
int eal_start(const struct eal_config *config, struct placement *placement,
              struct warnings *warnings, struct error *err);
void eal_stop(void);
