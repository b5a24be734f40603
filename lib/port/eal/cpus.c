#include "port/eal/cpus.h"

#include <errno.h>
#include <fcntl.h>
#include <numa.h>
#include <rte_common.h>
#include <stdlib.h>
#include <unistd.h>

/* A claim is a lock on one byte of /dev/null: every user may take it, every network namespace sees
 * the same inode (which is not so in sysfs), and the kernel drops it however the process ends. */
#define CLAIM_FILE "/dev/null"
#define CLAIM_FIRST_BYTE 0x69707000

static int claims = -1;

static bool claim_cpu(int cpu)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = CLAIM_FIRST_BYTE + cpu, .l_len = 1};

    if (claims < 0)
        claims = open(CLAIM_FILE, O_WRONLY | O_CLOEXEC);
    return claims < 0 || fcntl(claims, F_OFD_SETLK, &lock) == 0 ||
           (errno != EAGAIN && errno != EACCES);
}

void cpus_release(void)
{
    if (claims >= 0)
        close(claims);
    claims = -1;
}

static bool parse_cpu(const char **text, long *cpu)
{
    char *end;

    if (**text < '0' || **text > '9')
        return false;
    *cpu = strtol(*text, &end, 10);
    *text = end;
    return *cpu < CPU_SETSIZE;
}

static bool parse_list(const char *text, cpu_set_t *cpus)
{
    CPU_ZERO(cpus);
    for (;; text++) {
        long first;

        if (!parse_cpu(&text, &first))
            return false;

        long last = first;

        if (*text == '-') {
            text++;
            if (!parse_cpu(&text, &last) || last < first)
                return false;
        }
        for (long cpu = first; cpu <= last; cpu++)
            CPU_SET(cpu, cpus);
        if (*text != ',')
            return *text == '\0';
    }
}

/* Isolated CPUs lie outside the inherited mask, so the test is whether the kernel grants them. */
static int take_list(const char *list, cpu_set_t *cpus, struct error *err)
{
    cpu_set_t inherited = *cpus;
    cpu_set_t granted;

    if (!parse_list(list, cpus))
        return error_set(err, STATUS_BAD_INPUT, "cpus: \"%s\" is not a list such as 2,4-6", list);
    if (sched_setaffinity(0, sizeof *cpus, cpus) || sched_getaffinity(0, sizeof granted, &granted))
        CPU_ZERO(&granted);
    sched_setaffinity(0, sizeof inherited, &inherited);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, cpus) && !CPU_ISSET(cpu, &granted))
            return error_set(err, STATUS_BAD_INPUT,
                             "cpus: CPU %d is absent, offline or closed to this process; "
                             "`lscpu -e` lists the CPUs",
                             cpu);
    return 0;
}

int cpus_offer(const char *list, int numa_node, struct cpu_offer *offer, struct error *err)
{
    bool listed = list && *list;

    *offer = (struct cpu_offer){.listed = listed, .claim = claim_cpu};
    if (sched_getaffinity(0, sizeof offer->usable, &offer->usable))
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot read this process's CPU affinity");
    if (listed && take_list(list, &offer->usable, err))
        return -1;
    offer->local = offer->usable;
    if (numa_node >= 0 && numa_available() >= 0)
        for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
            if (CPU_ISSET(cpu, &offer->usable) && numa_node_of_cpu(cpu) != numa_node)
                CPU_CLR(cpu, &offer->local);
    return 0;
}

/* Moves CPUs from spare to the plan's workers, last first: interrupts tend to land on the first. */
static void take_cpus(struct cpu_plan *plan, unsigned wanted, cpu_set_t *spare,
                      const cpu_set_t *among, bool (*claim)(int cpu))
{
    for (int cpu = CPU_SETSIZE - 1; cpu >= 0 && plan->worker_count < wanted; cpu--) {
        if (CPU_ISSET(cpu, spare) && CPU_ISSET(cpu, among) && (!claim || claim(cpu))) {
            CPU_CLR(cpu, spare);
            plan->workers[plan->worker_count++] = cpu;
        }
    }
}

static void place_others(struct cpu_plan *plan, const struct cpu_offer *offer,
                         const cpu_set_t *spare)
{
    plan->control = CPU_COUNT(spare) ? *spare : offer->usable;
    for (unsigned i = 0; i < plan->stats_count; i++) {
        cpu_set_t *stats = &plan->stats[i];
        int cpu = CPU_SETSIZE - 1;

        CPU_AND(stats, &plan->control, &offer->local);
        if (CPU_COUNT(stats) == 0)
            *stats = plan->control;
        if (!offer->listed || CPU_COUNT(spare) == 0 || CPU_COUNT(&plan->control) == 1)
            continue;
        while (!CPU_ISSET(cpu, stats))
            cpu--;
        CPU_ZERO(stats);
        CPU_SET(cpu, stats);
        CPU_CLR(cpu, &plan->control);
    }
}

struct cpu_plan cpus_plan(const struct cpu_offer *offer, unsigned workers, unsigned stats,
                          unsigned ports, struct warnings *warnings)
{
    unsigned cpus = (unsigned)CPU_COUNT(&offer->usable);
    unsigned room = cpus > 1 ? cpus - 1 : 1;
    cpu_set_t spare = offer->usable;
    struct cpu_plan plan = {.stats_count = stats};

    if (workers == 0)
        workers = RTE_MIN(ports, room);
    workers = RTE_MIN(workers, (unsigned)EAL_MAX_WORKERS);

    unsigned distinct = RTE_MIN(workers, room);

    take_cpus(&plan, distinct, &spare, &offer->local, offer->claim);

    unsigned local = plan.worker_count;

    take_cpus(&plan, distinct, &spare, &offer->usable, offer->claim);
    if (plan.worker_count > local)
        warnings_add(warnings, "a worker runs outside the port's NUMA node, which adds delay and "
                               "lowers the rate; choose CPUs of that node with --cpus");
    if (plan.worker_count < distinct) {
        plan.crowded = true;
        warnings_add(warnings, "a worker shares its CPU with another ippmeter process, so send "
                               "times and software stamps suffer; stop that one or add CPUs");
        take_cpus(&plan, distinct, &spare, &offer->local, NULL);
        take_cpus(&plan, distinct, &spare, &offer->usable, NULL);
    }
    if (workers >= cpus) {
        plan.crowded = true;
        warnings_add(warnings,
                     "a worker shares its CPU, so send times and software stamps suffer; this run "
                     "needs %u CPUs and has %u",
                     workers + 1, cpus);
    }
    for (; plan.worker_count < workers; plan.worker_count++)
        plan.workers[plan.worker_count] = plan.workers[plan.worker_count - distinct];
    place_others(&plan, offer, &spare);
    return plan;
}
