/* Works out EAL's command line. Nothing here looks at the host or changes it. */
#pragma once

#include "port/eal/cpus.h"
#include "port/eal/huge_pages.h"
#include "port/name.h"

#define EAL_MAX_ARGUMENTS 128

struct eal_needs {
    const struct port_name *pci; /* the NICs that DPDK drives */
    unsigned pci_count;
    uint64_t memory; /* bytes */
    int numa_node;   /* -1 for any */
    struct huge_pages free_pages;
    bool locking_is_limited;
    uint64_t lock_limit; /* bytes */
    const struct cpu_plan *cpus;
    bool telemetry;
    bool verbose;
    const char *file_prefix;
    const char *extra;
};

/* The control lcore is 0, the workers follow, and the stats lcores are last. */
struct eal_arguments {
    char *values[EAL_MAX_ARGUMENTS + 1];
    int count;
    bool overflowed;
    size_t used;
    char text[16384];
};

int eal_arguments_build(const struct eal_needs *needs, struct eal_arguments *arguments,
                        struct error *err);
