/* The checks of `ippmeter doctor`. Each reads the host and changes nothing. */
#pragma once

#include <jansson.h>

#include "nics.h"
#include "port/kernel/interface.h"

#define CHECK_MAX_PORTS 2

enum finding_level {
    FINDING_OK,
    FINDING_ADVICE, /* results will be noisier, or some kinds of port will not work */
    FINDING_FAULT,  /* a named port will not work */
};

struct checkup {
    struct nic nics[CHECK_MAX_PORTS]; /* the ports that the user named */
    unsigned nic_count;
    struct interface interfaces[CHECK_MAX_PORTS];
    bool by_xdp[CHECK_MAX_PORTS]; /* of each of those interfaces */
    unsigned interface_count;
    bool own_drivers; /* --eal says where DPDK's drivers are */
    bool ports_named;
    cpu_set_t cpus; /* --cpus, else all that are online */
    bool cpus_named;

    json_t *checks;
    enum finding_level worst;
};

void checkup_report(struct checkup *checkup, const char *name, enum finding_level finding,
                    const char *format, ...) __attribute__((format(printf, 4, 5)));
/* Adds a command that mends the latest finding. */
void checkup_fix(struct checkup *checkup, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void checkup_fix_at_boot(struct checkup *checkup, const char *topic, const char *parameters);

/* check_devices.c */
void check_huge_pages(struct checkup *checkup);
void check_iommu(struct checkup *checkup);
void check_binding(struct checkup *checkup);
void check_interfaces(struct checkup *checkup);

/* check_drivers.c */
void check_pmds(struct checkup *checkup);
void check_firmware_files(struct checkup *checkup);
void check_verbs(struct checkup *checkup);
void check_locked_memory(struct checkup *checkup);

/* check_stamps.c */
void check_firmware_settings(struct checkup *checkup);
void check_nic_clocks(struct checkup *checkup);
void check_moderation(struct checkup *checkup);

/* check_cpus.c */
void check_isolation(struct checkup *checkup);
void check_governor(struct checkup *checkup);
void check_tsc(struct checkup *checkup);
void check_synchronisation(struct checkup *checkup);
