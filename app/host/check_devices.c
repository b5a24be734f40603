/* What a port needs of the host: huge pages, an IOMMU, a driver, and permission. */
#include <linux/capability.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "checks.h"

/* Enough for two ports with the largest rings. A run works out its own need. */
#define AMPLE_MB 256
#define SETUP "sudo tools/setup-host"
#define PCI_BRIDGE_CLASS 0x0604

static long free_megabytes(int node)
{
    static const long page_sizes_kb[] = {2048, 1048576};
    char folder[64] = "/sys/kernel/mm";
    long total = 0;

    if (node >= 0)
        snprintf(folder, sizeof folder, "/sys/devices/system/node/node%d", node);
    for (size_t i = 0; i < sizeof page_sizes_kb / sizeof *page_sizes_kb; i++)
        total += page_sizes_kb[i] / 1024 *
                 sysfs_number(0, "%s/hugepages/hugepages-%ldkB/free_hugepages", folder,
                              page_sizes_kb[i]);
    return total;
}

static void check_node_pages(struct checkup *checkup, const struct nic *nic)
{
    long megabytes = free_megabytes(nic ? nic->numa_node : -1);
    char where[32] = "";

    if (nic && nic->numa_node >= 0)
        snprintf(where, sizeof where, " on NUMA node %d", nic->numa_node);
    if (megabytes >= AMPLE_MB) {
        checkup_report(checkup, "huge_pages", FINDING_OK, "%ld MB free%s", megabytes, where);
        return;
    }
    checkup_report(checkup, "huge_pages", nic && megabytes == 0 ? FINDING_FAULT : FINDING_ADVICE,
                   "%ld MB free%s; a PCI port needs huge pages, and %d MB is ample", megabytes,
                   where, AMPLE_MB);
    checkup_fix(checkup, SETUP "%s%s", nic ? " " : "", nic ? nic->address.text : "");
}

void check_huge_pages(struct checkup *checkup)
{
    if (checkup->ports_named && checkup->nic_count == 0)
        checkup_report(checkup, "huge_pages", FINDING_OK, "only a PCI port needs them");
    else if (checkup->nic_count == 0)
        check_node_pages(checkup, NULL);
    for (unsigned i = 0; i < checkup->nic_count; i++)
        if (i == 0 || checkup->nics[i].numa_node != checkup->nics[0].numa_node)
            check_node_pages(checkup, &checkup->nics[i]);
}

static bool iommu_present(void)
{
    glob_t units = sysfs_list("/sys/class/iommu/*");
    bool present = units.gl_pathc > 0;

    globfree(&units);
    return present;
}

void check_iommu(struct checkup *checkup)
{
    bool wanted = !checkup->ports_named, blocks = false;

    for (unsigned i = 0; i < checkup->nic_count; i++) {
        bool needs_vfio = !(checkup->nics[i].profile.quirks & QUIRK_BIFURCATED);

        wanted |= needs_vfio;
        blocks |= needs_vfio && !checkup->nics[i].ready;
    }
    if (iommu_present() || !wanted) {
        checkup_report(checkup, "iommu", FINDING_OK, "%s",
                       iommu_present() ? "on" : "off, and these ports need none");
        return;
    }
    checkup_report(checkup, "iommu", blocks ? FINDING_FAULT : FINDING_ADVICE,
                   "off; vfio-pci needs it to be safe. Turn on VT-d or AMD-Vi in the firmware too");
    checkup_fix_at_boot(checkup, "iommu",
                        sysfs_line_has("/proc/cpuinfo", "vendor_id", "GenuineIntel")
                            ? "intel_iommu=on iommu=pt"
                            : "iommu=pt");
}

/* vfio opens a group only while the kernel drives none of its devices, bridges apart. */
static struct short_text group_obstacle(const struct nic *nic)
{
    glob_t members = sysfs_list("/sys/kernel/iommu_groups/%s/devices/*", nic->iommu_group.text);
    struct short_text obstacle = {""};

    for (size_t i = 0; i < members.gl_pathc; i++) {
        const char *address = basename(members.gl_pathv[i]);
        struct short_text driver = sysfs_link(PCI_DEVICES "/%s/driver", address);

        if (driver.text[0] && strcmp(driver.text, "vfio-pci") != 0 &&
            strcmp(driver.text, "pci-stub") != 0 &&
            sysfs_number(0, PCI_DEVICES "/%s/class", address) >> 8 != PCI_BRIDGE_CLASS)
            snprintf(obstacle.text, sizeof obstacle.text, "%s", address);
    }
    globfree(&members);
    return obstacle;
}

static bool vfio_usable(struct checkup *checkup, const struct nic *nic)
{
    const char *address = nic->address.text, *group = nic->iommu_group.text;
    struct short_text obstacle = group_obstacle(nic);
    char node[96];

    snprintf(node, sizeof node, "/dev/vfio/%s%s",
             sysfs_accessible(F_OK, "/dev/vfio/noiommu-%s", group) ? "noiommu-" : "", group);
    if (obstacle.text[0]) {
        checkup_report(checkup, "binding", FINDING_FAULT,
                       "%s shares IOMMU group %s with %s, which the kernel drives; bind that too "
                       "if it is a spare NIC, or use another slot",
                       address, group, obstacle.text);
        if (nic_exists(obstacle.text))
            checkup_fix(checkup, SETUP " %s %s", address, obstacle.text);
        return false;
    }
    if (sysfs_accessible(R_OK | W_OK, "%s", node))
        return true;
    if (sysfs_accessible(F_OK, "%s", node)) {
        checkup_report(checkup, "binding", FINDING_FAULT, "this user may not open %s", address);
        checkup_fix(checkup, "sudo chown $USER %s", node);
    } else {
        checkup_report(checkup, "binding", FINDING_FAULT,
                       "%s is missing; a container needs it and /dev/vfio/vfio passed in", node);
    }
    return false;
}

static void check_nic_binding(struct checkup *checkup, const struct nic *nic)
{
    const char *address = nic->address.text;
    const char *driver = nic->driver.text[0] ? nic->driver.text : "no driver";

    if (nic->ready) {
        if (strcmp(driver, "vfio-pci") != 0 || vfio_usable(checkup, nic))
            checkup_report(checkup, "binding", FINDING_OK, "%s is bound to %s", address, driver);
    } else if (nic->profile.quirks & QUIRK_BIFURCATED) {
        checkup_report(checkup, "binding", FINDING_FAULT,
                       "%s is bound to %s, but DPDK drives it through %s", address, driver,
                       nic->profile.kernel_drivers.names[0]);
        checkup_fix(checkup, "sudo dpdk-devbind.py --bind=%s %s",
                    nic->profile.kernel_drivers.names[0], address);
    } else {
        checkup_report(checkup, "binding", FINDING_FAULT, "%s is bound to %s, not vfio-pci",
                       address, driver);
        checkup_fix(checkup, SETUP " %s", address);
    }
}

void check_binding(struct checkup *checkup)
{
    if (checkup->nic_count == 0)
        checkup_report(checkup, "binding", FINDING_OK, "no PCI port was named with --port");
    for (unsigned i = 0; i < checkup->nic_count; i++)
        check_nic_binding(checkup, &checkup->nics[i]);
}

static bool may_open_packet_sockets(void)
{
    FILE *status = fopen("/proc/self/status", "re");
    char line[256];
    bool may = false;

    while (status && fgets(line, sizeof line, status))
        if (strncmp(line, "CapEff:", 7) == 0)
            may = strtoull(line + 7, NULL, 16) >> CAP_NET_RAW & 1;
    if (status)
        fclose(status);
    return may;
}

void check_interfaces(struct checkup *checkup)
{
    for (unsigned i = 0; i < checkup->interface_count; i++) {
        const struct interface *interface = &checkup->interfaces[i];
        const char *name = interface->name;

        if (!interface->ethernet && !interface->raw_ip) {
            checkup_report(checkup, "link", FINDING_FAULT,
                           "%s carries neither Ethernet nor plain IP", name);
        } else if (!interface->up) {
            checkup_report(checkup, "link", FINDING_FAULT, "%s is down", name);
            checkup_fix(checkup, "sudo ip link set %s up", name);
        } else if (!interface->carrier) {
            checkup_report(checkup, "link", FINDING_FAULT,
                           "%s has no link; check the cable, and that the far end is up", name);
        } else {
            checkup_report(checkup, "link", FINDING_OK, "%s is up", name);
        }
    }
    if (checkup->interface_count == 0)
        return;
    if (may_open_packet_sockets()) {
        checkup_report(checkup, "permission", FINDING_OK, "has CAP_NET_RAW");
        return;
    }
    checkup_report(checkup, "permission", FINDING_FAULT,
                   "a kernel interface needs CAP_NET_RAW; run with sudo, or grant it once");
    checkup_fix(checkup, "sudo setcap cap_net_raw,cap_net_admin,cap_net_bind_service+ep "
                         "\"$(command -v ippmeter)\"");
}
