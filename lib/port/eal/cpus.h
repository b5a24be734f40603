/* Which CPU each lcore runs on. */
#pragma once

#include <sched.h>

#include "port/eal/eal.h"

struct cpu_offer {
    cpu_set_t usable;
    cpu_set_t local; /* on the ports' NUMA node */
    bool listed;     /* by the user, so perhaps isolated: the kernel will not spread threads */
    bool (*claim)(int cpu); /* false if another process's worker has it */
};

struct cpu_plan {
    int workers[EAL_MAX_WORKERS];
    unsigned worker_count;
    cpu_set_t control;
    cpu_set_t stats[SETTINGS_MAX_STATS_LCORES];
    unsigned stats_count;
    bool crowded;
};

/* The CPUs of list, or with an empty list those of this thread's affinity mask. */
int cpus_offer(const char *list, int numa_node, struct cpu_offer *offer, struct error *err);

/* workers of 0 takes one for each port, as far as there are CPUs. */
struct cpu_plan cpus_plan(const struct cpu_offer *offer, unsigned workers, unsigned stats,
                          unsigned ports, struct warnings *warnings);

/* Gives up this process's claims. */
void cpus_release(void);
