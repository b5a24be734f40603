/* What sysfs says of a PCI NIC before DPDK takes it. */
#pragma once

#include "base/error.h"
#include "base/nanos.h"

/* Checks that DPDK can drive the device at this full address. numa_node is -1 if unknown. */
int pci_check(const char *address, int *numa_node, struct error *err);

/* The kernel's interface for the physical function of a virtual one; empty if this host has none.
 */
struct short_text pci_parent_interface(const char *address);

/* The device's own interface, where the kernel's driver keeps it; else empty. */
struct short_text pci_interface(const char *address);

/* Its vendor and device, as "8086:1592"; empty if there is no such PCI device. */
struct short_text pci_model(const char *address);
