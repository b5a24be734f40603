/* What a port that opens still needs for its best stamps. */
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <spawn.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "checks.h"

#define CONNECTX_6_DX "pci:v000015B3d0000101D"

/* What scheduled send needs on a ConnectX-6 Dx. Both are off in a new card. */
static const char *const firmware_settings[] = {"REAL_TIME_CLOCK_ENABLE", "ACCURATE_TX_SCHEDULER"};
#define SETTING_COUNT (sizeof firmware_settings / sizeof *firmware_settings)

enum firmware_state { FIRMWARE_UNREAD, FIRMWARE_OFF, FIRMWARE_AFTER_RESET, FIRMWARE_ON };

/* A line is "[*] NAME DEFAULT CURRENT NEXT_BOOT", with values such as "True(1)". */
static void read_settings(FILE *listing, enum firmware_state *states)
{
    char line[256], name[64], now[32], next[32];

    while (fgets(line, sizeof line, listing)) {
        if (sscanf(line + strspn(line, "* \t"), "%63s %*s %31s %31s", name, now, next) != 3)
            continue;
        for (size_t i = 0; i < SETTING_COUNT; i++)
            if (strcmp(name, firmware_settings[i]) == 0)
                states[i] = strstr(now, "(1)")    ? FIRMWARE_ON
                            : strstr(next, "(1)") ? FIRMWARE_AFTER_RESET
                                                  : FIRMWARE_OFF;
    }
}

/* The kernel does not show these settings, so NVIDIA's own program is asked. */
static void query_firmware(char *program, const char *address, enum firmware_state *states)
{
    char *arguments[] = {program, "-d", (char *)address, "-e", "query", NULL};
    posix_spawn_file_actions_t actions;
    FILE *listing = tmpfile();
    pid_t child;

    if (!listing)
        return;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&actions, fileno(listing), STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, fileno(listing), STDERR_FILENO);
    if (posix_spawn(&child, program, &actions, NULL, arguments, environ) == 0 &&
        waitpid(child, NULL, 0) == child && fseek(listing, 0, SEEK_SET) == 0)
        read_settings(listing, states);
    posix_spawn_file_actions_destroy(&actions);
    fclose(listing);
}

static void report_setting(struct checkup *checkup, const char *address, const char *name,
                           enum firmware_state state)
{
    if (state == FIRMWARE_ON) {
        checkup_report(checkup, "firmware", FINDING_OK, "%s has %s on", address, name);
        return;
    }
    checkup_report(checkup, "firmware", FINDING_ADVICE, "%s has %s %s, and timed sending needs it",
                   address, name, state == FIRMWARE_OFF ? "off" : "on only from its next reset");
    if (state == FIRMWARE_OFF)
        checkup_fix(checkup, "sudo mstconfig -d %s set %s=1", address, name);
    checkup_fix(checkup, "sudo mstfwreset -d %s reset  # or power the host off and on", address);
}

static void check_nic_firmware(struct checkup *checkup, const char *address)
{
    enum firmware_state states[SETTING_COUNT] = {FIRMWARE_UNREAD};
    glob_t program = sysfs_list("/usr/bin/mstconfig");
    bool unread = false;

    if (program.gl_pathc > 0)
        query_firmware(program.gl_pathv[0], address, states);
    for (size_t i = 0; i < SETTING_COUNT; i++) {
        if (states[i] != FIRMWARE_UNREAD)
            report_setting(checkup, address, firmware_settings[i], states[i]);
        unread |= states[i] == FIRMWARE_UNREAD;
    }
    if (unread) {
        checkup_report(checkup, "firmware", FINDING_ADVICE,
                       "timed sending on %s needs %s and %s; reading them takes mstconfig, root "
                       "and a recent firmware",
                       address, firmware_settings[0], firmware_settings[1]);
        if (program.gl_pathc == 0)
            checkup_fix(checkup, "sudo apt install mstflint");
        checkup_fix(checkup, "sudo mstconfig -d %s -e query", address);
    }
    globfree(&program);
}

void check_firmware_settings(struct checkup *checkup)
{
    for (const struct nic *nic = checkup->nics; nic < checkup->nics + checkup->nic_count; nic++)
        if (strncmp(sysfs_text(PCI_DEVICES "/%s/modalias", nic->address.text).text, CONNECTX_6_DX,
                    strlen(CONNECTX_6_DX)) == 0)
            check_nic_firmware(checkup, nic->address.text);
}

/* As the driver maps it. No register is read. */
static bool can_map_registers(const char *address)
{
    FILE *registers = sysfs_open(PCI_DEVICES "/%s/resource0", address);
    size_t size = (size_t)getpagesize();
    void *page =
        registers ? mmap(NULL, size, PROT_READ, MAP_SHARED, fileno(registers), 0) : MAP_FAILED;

    if (page != MAP_FAILED)
        munmap(page, size);
    if (registers)
        fclose(registers);
    return page != MAP_FAILED;
}

static void check_nic_clock(struct checkup *checkup, const char *address)
{
    glob_t clocks = sysfs_list(PCI_DEVICES "/%s/ptp/ptp*", address);
    const char *clock = clocks.gl_pathc ? basename(clocks.gl_pathv[0]) : NULL;
    bool mapped = can_map_registers(address);

    if (clock && sysfs_accessible(R_OK, "/dev/%s", clock)) {
        checkup_report(checkup, "nic_clock", FINDING_OK, "%s has /dev/%s%s", address, clock,
                       mapped ? ", and its resource0 can be mapped"
                              : ", which stands in for its resource0, as that cannot be mapped");
    } else if (mapped) {
        checkup_report(checkup, "nic_clock", FINDING_OK, "resource0 of %s can be mapped", address);
    } else {
        checkup_report(
            checkup, "nic_clock", FINDING_ADVICE,
            "%s cannot stamp on its real-time clock: no /dev/ptp* of it can be read, "
            "and its resource0 cannot be mapped, which takes root and no kernel lockdown",
            address);
        if (clock)
            checkup_fix(checkup, "sudo chmod a+r /dev/%s", clock);
        else
            checkup_fix_at_boot(checkup, "iomem", "iomem=relaxed");
    }
    globfree(&clocks);
}

void check_nic_clocks(struct checkup *checkup)
{
    for (const struct nic *nic = checkup->nics; nic < checkup->nics + checkup->nic_count; nic++)
        if (nic->ready && nic->profile.quirks & QUIRK_TWO_CLOCKS)
            check_nic_clock(checkup, nic->address.text);
}

/* False if the driver has no such settings. */
static bool read_moderation(const char *interface, struct ethtool_coalesce *moderation)
{
    struct ifreq request = {.ifr_data = (void *)moderation};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    *moderation = (struct ethtool_coalesce){.cmd = ETHTOOL_GCOALESCE};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface);

    bool known = fd >= 0 && ioctl(fd, SIOCETHTOOL, &request) == 0;

    if (fd >= 0)
        close(fd);
    return known;
}

static void check_interface_moderation(struct checkup *checkup, const struct interface *interface,
                                       bool by_xdp)
{
    struct ethtool_coalesce set;

    if (!read_moderation(interface->name, &set))
        return;

    bool adapts = set.use_adaptive_rx_coalesce, waits = set.rx_coalesce_usecs > 0;
    bool batches = set.rx_max_coalesced_frames > 1;

    if (!adapts && !waits && !batches) {
        checkup_report(checkup, "moderation", FINDING_OK, "%s reports each arrival at once",
                       interface->name);
        return;
    }
    checkup_report(checkup, "moderation", FINDING_ADVICE,
                   "%s holds arrivals back (adaptive-rx %s, rx-usecs %u, rx-frames %u), which adds "
                   "to every delay%s",
                   interface->name, adapts ? "on" : "off", set.rx_coalesce_usecs,
                   set.rx_max_coalesced_frames,
                   interface->stamps.hardware_rx && !by_xdp ? " that the NIC does not stamp" : "");
    /* A driver refuses a command that names a setting which it lacks. */
    checkup_fix(checkup, "sudo ethtool -C %s%s%s%s", interface->name,
                adapts ? " adaptive-rx off" : "", adapts || waits ? " rx-usecs 0" : "",
                batches ? " rx-frames 1" : "");
}

void check_moderation(struct checkup *checkup)
{
    for (unsigned i = 0; i < checkup->interface_count; i++)
        check_interface_moderation(checkup, &checkup->interfaces[i], checkup->by_xdp[i]);
}
