#include "port/dpdk/pci.h"

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "port/profile.h"

#include "port/attribute.h"

#define DEVICES "/sys/bus/pci/devices"
#define NETWORK_CLASS 0x02

static long read_number(const char *address, const char *attribute, long fallback)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, DEVICES "/%s/%s", address, attribute);
    return attribute_number(path, fallback);
}

/* The last part of a link's target; empty if there is no such link. */
static struct short_text read_link(const char *address, const char *link)
{
    struct short_text name = {""};
    char path[PATH_MAX];
    char target[PATH_MAX] = "";

    snprintf(path, sizeof path, DEVICES "/%s/%s", address, link);
    if (readlink(path, target, sizeof target - 1) > 0)
        snprintf(name.text, sizeof name.text, "%s", basename(target));
    return name;
}

static int check_vfio_access(const char *address, struct error *err)
{
    struct short_text group = read_link(address, "iommu_group");
    char path[128];

    snprintf(path, sizeof path, "/dev/vfio/%s", group.text);
    if (access(path, F_OK))
        snprintf(path, sizeof path, "/dev/vfio/noiommu-%s", group.text);
    if (access(path, R_OK | W_OK) && errno == EACCES)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "no permission to use port %s; run as root, or: sudo chown $USER %s",
                         address, path);
    return 0;
}

static int check_driver(const char *address, struct error *err)
{
    struct short_text driver = read_link(address, "driver");
    struct nic_profile profile;

    if (strcmp(driver.text, "vfio-pci") == 0)
        return check_vfio_access(address, err);
    if (strcmp(driver.text, "uio_pci_generic") == 0 || strcmp(driver.text, "igb_uio") == 0)
        return geteuid() == 0 ? 0
                              : error_set(err, STATUS_CANNOT_MEASURE,
                                          "port %s is bound to %s, which needs root; use sudo",
                                          address, driver.text);
    if (profile_find(driver.text, &profile, err))
        return -1;
    if (profile.quirks & QUIRK_BIFURCATED)
        return 0;
    return error_set(err, STATUS_CANNOT_MEASURE,
                     "port %s is bound to %s%s; bind it to vfio-pci with tools/setup-host, or name "
                     "its kernel interface instead",
                     address, driver.text[0] ? "the kernel driver " : "no driver", driver.text);
}

int pci_check(const char *address, int *numa_node, struct error *err)
{
    long class = read_number(address, "class", -1);

    if (class < 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "there is no PCI device %s; `ippmeter ports` lists the NICs", address);
    if (class >> 16 != NETWORK_CLASS)
        return error_set(err, STATUS_BAD_INPUT,
                         "PCI device %s is not a NIC; `ippmeter ports` lists the NICs", address);
    *numa_node = (int)read_number(address, "numa_node", -1);
    return check_driver(address, err);
}

static struct short_text interface_in(const char *address, const char *folder)
{
    struct short_text name = {""};
    char pattern[PATH_MAX];
    glob_t found;

    snprintf(pattern, sizeof pattern, DEVICES "/%s/%s/*", address, folder);
    if (glob(pattern, 0, NULL, &found) == 0)
        snprintf(name.text, sizeof name.text, "%s", basename(found.gl_pathv[0]));
    globfree(&found);
    return name;
}

struct short_text pci_parent_interface(const char *address)
{
    return interface_in(address, "physfn/net");
}

struct short_text pci_interface(const char *address)
{
    return interface_in(address, "net");
}

struct short_text pci_model(const char *address)
{
    struct short_text model = {""};
    long vendor = read_number(address, "vendor", -1);

    if (vendor >= 0)
        snprintf(model.text, sizeof model.text, "%04lx:%04lx", vendor,
                 read_number(address, "device", 0));
    return model;
}
