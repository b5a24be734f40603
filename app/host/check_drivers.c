/* What DPDK needs to take a NIC that is rightly bound: its driver, files, and locked memory. */
#include <ctype.h>
#include <linux/capability.h>
#include <rte_config.h>
#include <rte_version.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "checks.h"

/* Two ports with the largest rings lock less than the first, and no port less than the second. */
#define AMPLE_LOCKED_MB 256
#define LEAST_LOCKED_MB 16

/* Debian's packages of DPDK end in the number of its ABI, which is set each November. */
#define DPDK_ABI (RTE_VER_YEAR + (RTE_VER_MONTH >= 11))

static bool any_is_readable(glob_t found)
{
    bool readable = false;

    for (size_t i = 0; i < found.gl_pathc; i++)
        readable |= access(found.gl_pathv[i], R_OK) == 0;
    globfree(&found);
    return readable;
}

/* A profile is named after DPDK's library, except where one library has several drivers. */
static const char *library_of(const char *profile)
{
    bool igc_is_merged = RTE_VERSION >= RTE_VERSION_NUM(25, 3, 0, 0);

    return strcmp(profile, "igb") == 0 || (strcmp(profile, "igc") == 0 && igc_is_merged) ? "e1000"
                                                                                         : profile;
}

static void check_library(struct checkup *checkup, const char *port, const char *library)
{
    char package[48];

    if (any_is_readable(sysfs_list(RTE_EAL_PMD_PATH "/librte_net_%s.so*", library))) {
        checkup_report(checkup, "pmd", FINDING_OK, "DPDK has its %s driver, for %s", library, port);
        return;
    }
    snprintf(package, sizeof package, "%s", library);
    for (char *at; (at = strchr(package, '_'));)
        *at = '-';
    checkup_report(checkup, "pmd", FINDING_FAULT, "%s needs DPDK's %s driver, which is not in %s",
                   port, library, RTE_EAL_PMD_PATH);
    checkup_fix(checkup, "sudo apt install librte-net-%s%s%d", package,
                isdigit(package[strlen(package) - 1]) ? "-" : "", DPDK_ABI);
}

void check_pmds(struct checkup *checkup)
{
    /* Without that folder the drivers are linked in, and --eal may name another. */
    if (checkup->own_drivers || !sysfs_accessible(F_OK, RTE_EAL_PMD_PATH))
        return;
    for (unsigned i = 0; i < checkup->nic_count; i++)
        if (checkup->nics[i].known)
            check_library(checkup, checkup->nics[i].address.text,
                          library_of(checkup->nics[i].profile.name));
    for (unsigned i = 0; i < checkup->interface_count; i++)
        if (checkup->by_xdp[i])
            check_library(checkup, checkup->interfaces[i].name, "af_xdp");
}

/* DPDK looks among the updates first, and unpacks a file that is compressed. */
static bool has_firmware_file(const char *file)
{
    static const char *const folders[] = {"/lib/firmware/updates", "/lib/firmware"};
    static const char *const endings[] = {"", ".xz", ".zst"};

    for (size_t i = 0; i < sizeof folders / sizeof *folders; i++)
        for (size_t k = 0; k < sizeof endings / sizeof *endings; k++)
            if (sysfs_accessible(R_OK, "%s/%s%s", folders[i], file, endings[k]))
                return true;
    return false;
}

void check_firmware_files(struct checkup *checkup)
{
    for (const struct nic *nic = checkup->nics; nic < checkup->nics + checkup->nic_count; nic++) {
        const char *file = nic->profile.firmware_file;

        if (!*file)
            continue;
        if (has_firmware_file(file)) {
            checkup_report(checkup, "firmware_file", FINDING_OK, "%s is there for %s", file,
                           nic->address.text);
            continue;
        }
        checkup_report(checkup, "firmware_file", FINDING_FAULT,
                       "%s does not open without /lib/firmware/%s%s", nic->address.text, file,
                       strstr(file, "/ddp/") ? ", its DDP package" : "");
        if (*nic->profile.firmware_package)
            checkup_fix(checkup, "sudo apt install %s", nic->profile.firmware_package);
    }
}

static void check_nic_verbs(struct checkup *checkup, const char *address)
{
    glob_t found = sysfs_list(PCI_DEVICES "/%s/infiniband_verbs/uverbs*", address);
    char node[96];

    snprintf(node, sizeof node, "/dev/infiniband/%s",
             found.gl_pathc ? basename(found.gl_pathv[0]) : "");
    if (found.gl_pathc == 0) {
        checkup_report(checkup, "verbs", FINDING_FAULT,
                       "%s has no verbs device, through which DPDK drives it", address);
        checkup_fix(checkup, "sudo modprobe -a ib_uverbs mlx5_ib");
    } else if (!sysfs_accessible(F_OK, "%s", node)) {
        checkup_report(checkup, "verbs", FINDING_FAULT,
                       "%s is missing; a container needs it passed in", node);
    } else if (!sysfs_accessible(R_OK | W_OK, "%s", node)) {
        checkup_report(checkup, "verbs", FINDING_FAULT, "this user may not open %s", node);
        checkup_fix(checkup, "sudo chown $USER %s", node);
    } else {
        checkup_report(checkup, "verbs", FINDING_OK, "%s is %s", address, node);
    }
    globfree(&found);
}

void check_verbs(struct checkup *checkup)
{
    for (const struct nic *nic = checkup->nics; nic < checkup->nics + checkup->nic_count; nic++)
        if (nic->ready && nic->profile.quirks & QUIRK_BIFURCATED)
            check_nic_verbs(checkup, nic->address.text);
}

/* The word after key, at the start of a line of one of this process's files. */
static struct short_text own_figure(const char *file, const char *key)
{
    FILE *lines = sysfs_open("/proc/self/%s", file);
    struct short_text word = {""};
    char line[256];

    while (lines && fgets(line, sizeof line, lines))
        if (strncmp(line, key, strlen(key)) == 0 &&
            sscanf(line + strlen(key), "%31s", word.text) == 1)
            break;
    if (lines)
        fclose(lines);
    return word;
}

void check_locked_memory(struct checkup *checkup)
{
    struct short_text limit = own_figure("limits", "Max locked memory");
    bool exempt = strtoull(own_figure("status", "CapEff:").text, NULL, 16) >> CAP_IPC_LOCK & 1;
    unsigned long long megabytes = strtoull(limit.text, NULL, 10) >> 20;

    if (!*limit.text || (checkup->nic_count == 0 && !checkup->by_xdp[0] && !checkup->by_xdp[1]))
        return;
    if (exempt || strcmp(limit.text, "unlimited") == 0) {
        checkup_report(checkup, "locked_memory", FINDING_OK, "no limit applies");
    } else if (megabytes >= AMPLE_LOCKED_MB) {
        checkup_report(checkup, "locked_memory", FINDING_OK, "up to %llu MB", megabytes);
    } else {
        checkup_report(checkup, "locked_memory",
                       megabytes < LEAST_LOCKED_MB ? FINDING_FAULT : FINDING_ADVICE,
                       "this user may lock %llu MB, and a port locks all its buffers; %d MB is "
                       "ample. Run with sudo, or raise the limit",
                       megabytes, AMPLE_LOCKED_MB);
        checkup_fix(checkup, "echo \"$USER - memlock unlimited\" | sudo tee "
                             "/etc/security/limits.d/ippmeter.conf  # then log in again");
    }
}
