/* The PCI NICs, as sysfs shows them. */
#pragma once

#include "port/profile.h"
#include "sysfs.h"

#define PCI_DEVICES "/sys/bus/pci/devices"

struct nic {
    struct short_text address;
    struct short_text driver;      /* the one it is bound to, or empty */
    struct short_text interface;   /* the kernel's first, or empty */
    struct short_text iommu_group; /* or empty */
    int numa_node;                 /* -1 if unknown */
    bool known;                    /* a profile names its family */
    bool ready;                    /* DPDK can take it as it is bound */
    struct nic_profile profile;
};

bool nic_exists(const char *address);
int nic_read(const char *address, struct nic *nic, struct error *err);
