#include "nics.h"

#include <fnmatch.h>
#include <string.h>

#define ETHERNET_CLASS 0x0200

bool nic_exists(const char *address)
{
    return sysfs_number(0, PCI_DEVICES "/%s/class", address) >> 8 == ETHERNET_CLASS;
}

static bool is_passthrough_driver(const char *driver)
{
    return strcmp(driver, "vfio-pci") == 0 || strcmp(driver, "uio_pci_generic") == 0 ||
           strcmp(driver, "igb_uio") == 0;
}

/* The kernel's driver for a device that is not bound to it, from the table that modprobe uses. */
static struct short_text native_driver(const char *address)
{
    struct short_text alias = sysfs_text(PCI_DEVICES "/%s/modalias", address), driver = {""};
    FILE *table =
        sysfs_open("/lib/modules/%s/modules.alias", sysfs_text("/proc/sys/kernel/osrelease").text);
    char line[256], pattern[128], module[64];

    while (table && !driver.text[0] && fgets(line, sizeof line, table))
        if (sscanf(line, "alias %127s %63s", pattern, module) == 2 &&
            strncmp(pattern, "pci:", 4) == 0 && fnmatch(pattern, alias.text, 0) == 0)
            snprintf(driver.text, sizeof driver.text, "%s",
                     strcmp(module, "virtio_pci") == 0 ? "virtio-pci" : module);
    if (table)
        fclose(table);
    return driver;
}

static struct short_text first_interface(const char *address)
{
    struct short_text name = {""};
    glob_t found = sysfs_list(PCI_DEVICES "/%s/net/*", address);

    if (found.gl_pathc == 0) {
        globfree(&found);
        found = sysfs_list(PCI_DEVICES "/%s/virtio*/net/*", address);
    }
    if (found.gl_pathc > 0)
        snprintf(name.text, sizeof name.text, "%s", basename(found.gl_pathv[0]));
    globfree(&found);
    return name;
}

int nic_read(const char *address, struct nic *nic, struct error *err)
{
    if (!nic_exists(address))
        return error_set(err, STATUS_BAD_INPUT,
                         "there is no PCI NIC at %s; `ippmeter ports` lists the NICs", address);
    *nic = (struct nic){
        .driver = sysfs_link(PCI_DEVICES "/%s/driver", address),
        .interface = first_interface(address),
        .iommu_group = sysfs_link(PCI_DEVICES "/%s/iommu_group", address),
        .numa_node = (int)sysfs_number(-1, PCI_DEVICES "/%s/numa_node", address),
    };
    snprintf(nic->address.text, sizeof nic->address.text, "%s", address);

    bool passthrough = is_passthrough_driver(nic->driver.text);
    bool native = nic->driver.text[0] && !passthrough;

    if (profile_find(native ? nic->driver.text : native_driver(address).text, &nic->profile, err))
        return -1;
    nic->known = strcmp(nic->profile.name, "default") != 0;
    nic->ready = nic->profile.quirks & QUIRK_BIFURCATED ? native : passthrough;
    return 0;
}
