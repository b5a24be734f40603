/* What keeps stamps steady: undisturbed CPUs at a fixed speed, a sound TSC, a synchronised
 * clock. */
#include <string.h>

#include "checks.h"
#include "clock/sync.h"

#define CPUS "/sys/devices/system/cpu"
#define CLOCKSOURCE "/sys/devices/system/clocksource/clocksource0"
/* A worker and the stats lcore. */
#define CORES_TO_ISOLATE 2

/* The named CPUs, or else those next to the first port. */
static cpu_set_t candidate_cpus(const struct checkup *checkup)
{
    int node = checkup->interface_count ? checkup->interfaces[0].numa_node : -1;

    if (checkup->nic_count)
        node = checkup->nics[0].numa_node;
    cpu_set_t local = sysfs_cpus("/sys/devices/system/node/node%d/cpulist", node);

    return checkup->cpus_named || CPU_COUNT(&local) == 0 ? checkup->cpus : local;
}

/* Whole cores, since a busy sibling thread disturbs as much as a neighbour on the same CPU. The
 * core of CPU 0 is left to the kernel. */
static cpu_set_t cores_to_isolate(const cpu_set_t *candidates)
{
    cpu_set_t chosen;
    int cores = 0;

    CPU_ZERO(&chosen);
    for (int cpu = CPU_SETSIZE - 1; cpu > 0 && cores < CORES_TO_ISOLATE; cpu--) {
        if (!CPU_ISSET(cpu, candidates) || CPU_ISSET(cpu, &chosen))
            continue;
        cpu_set_t core = sysfs_cpus(CPUS "/cpu%d/topology/thread_siblings_list", cpu);

        if (CPU_ISSET(0, &core))
            continue;
        CPU_SET(cpu, &core);
        CPU_OR(&chosen, &chosen, &core);
        cores++;
    }
    return chosen;
}

void check_isolation(struct checkup *checkup)
{
    cpu_set_t candidates = candidate_cpus(checkup), isolated = sysfs_cpus(CPUS "/isolated");
    cpu_set_t chosen = cores_to_isolate(&candidates);
    struct cpu_list list = cpu_list_text(&chosen);
    char parameters[3 * sizeof list.text + 64];

    CPU_AND(&isolated, &isolated, &candidates);
    if (CPU_COUNT(&isolated) > 0) {
        checkup_report(checkup, "cpu_isolation", FINDING_OK, "isolated: %s%s",
                       cpu_list_text(&isolated).text,
                       checkup->cpus_named ? "" : "; a run uses them only if --cpus names them");
        return;
    }
    checkup_report(checkup, "cpu_isolation", FINDING_ADVICE,
                   "none of CPUs %s is isolated, so other work can stall the sender%s",
                   cpu_list_text(&candidates).text,
                   CPU_COUNT(&chosen) ? "" : "; that takes a second core");
    snprintf(parameters, sizeof parameters, "isolcpus=%s nohz_full=%s rcu_nocbs=%s", list.text,
             list.text, list.text);
    if (CPU_COUNT(&chosen) > 0)
        checkup_fix_at_boot(checkup, "cpus", parameters);
}

void check_governor(struct checkup *checkup)
{
    struct short_text example = {""};
    cpu_set_t scaling;
    bool governed = false;

    CPU_ZERO(&scaling);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &checkup->cpus))
            continue;
        struct short_text governor = sysfs_text(CPUS "/cpu%d/cpufreq/scaling_governor", cpu);

        governed |= governor.text[0] != '\0';
        if (governor.text[0] && strcmp(governor.text, "performance") != 0) {
            CPU_SET(cpu, &scaling);
            example = governor;
        }
    }
    if (CPU_COUNT(&scaling) == 0) {
        checkup_report(checkup, "governor", FINDING_OK, "%s",
                       governed ? "performance" : "the kernel does not scale the CPUs' speed");
        return;
    }
    checkup_report(checkup, "governor", FINDING_ADVICE,
                   "%s on CPUs %s, so the tester's own delay varies with their speed", example.text,
                   cpu_list_text(&scaling).text);
    checkup_fix(checkup, "echo performance | sudo tee " CPUS "/cpu*/cpufreq/scaling_governor");
}

void check_tsc(struct checkup *checkup)
{
    struct short_text source = sysfs_text(CLOCKSOURCE "/current_clocksource");
    bool invariant = sysfs_line_has("/proc/cpuinfo", "flags", "constant_tsc") &&
                     sysfs_line_has("/proc/cpuinfo", "flags", "nonstop_tsc");

    if (strcmp(source.text, "tsc") == 0 || strcmp(source.text, "arch_sys_counter") == 0) {
        checkup_report(checkup, "tsc", FINDING_OK, "the kernel's clock source is %s", source.text);
    } else if (invariant && sysfs_line_has(CLOCKSOURCE "/available_clocksource", "", "tsc")) {
        checkup_report(checkup, "tsc", FINDING_ADVICE,
                       "the kernel's clock source is %s, which is slower to read than the TSC",
                       source.text);
        checkup_fix(checkup, "echo tsc | sudo tee " CLOCKSOURCE "/current_clocksource");
    } else if (invariant) {
        checkup_report(checkup, "tsc", FINDING_ADVICE,
                       "the kernel has given up the TSC as unstable; its log says why");
        checkup_fix(checkup, "sudo dmesg | grep -i -e tsc -e clocksource");
    } else {
        checkup_report(checkup, "tsc", FINDING_ADVICE,
                       "no invariant TSC, so stamps come from the slower system clock; give a "
                       "virtual machine one (QEMU: -cpu host,+invtsc)");
    }
}

void check_synchronisation(struct checkup *checkup)
{
    struct clock_sync sync = clock_sync_query(NANOS_UNDEFINED);

    if (sync.synchronized) {
        checkup_report(checkup, "clock_sync", FINDING_OK, "within %s of UTC, by %s",
                       nanos_text(sync.uncertainty).text, sync.source);
        return;
    }
    checkup_report(checkup, "clock_sync", FINDING_ADVICE,
                   "not synchronised; only one-way delay between two hosts needs that");
    checkup_fix(checkup, "sudo apt-get install chrony");
}
