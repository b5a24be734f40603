/* Runs the whole of ippmeter, from its main() on, in one thread and in simulated time.
 *
 * The linker's --wrap puts these functions in the place of the clock, of sleeping and of launching
 * lcores. Time passes only while the control lcore sleeps, and then each other lcore runs until it
 * is idle. With scheduled sends and hardware stamps, a packet's times do not depend on when its
 * lcore runs, so time can pass in large steps. */
#include <rte_launch.h>
#include <sched.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>

#include "base/interrupt.h"
#include "clock/host.h"
#include "clock/sync.h"
#include "command.h"
#include "port/eal/cpus.h"
#include "product.h"
#include "view/progress.h"
#include "wrap.h"

/* 2026-01-01, and a fraction of a second that is no multiple of a reflector's tick. */
#define START (1767225600 * SECOND + 123456789)
/* No scenario lasts so long, or reads the clock so often in one instant. */
#define LONGEST (3600 * SECOND)
#define MOST_READINGS 50000000

struct lcore {
    lcore_function_t *function;
    void *arg;
};

static struct {
    bool active;
    nanos_t now;
    nanos_t step;
    nanos_t interrupt;
    unsigned readings;
    struct lcore lcores[RTE_MAX_LCORE];
    unsigned lcores_end;
    bool in_lcore;
    jmp_buf idle;
    json_t *result;
} world;

static void give_up(const char *why)
{
    fprintf(stderr, "oracle: %s\n", why);
    abort();
}

WRAP(clock_gettime);
int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    if (!world.active)
        return __real_clock_gettime(clock, time);
    if (++world.readings > MOST_READINGS)
        give_up("an lcore waits for the clock without sleeping or yielding");
    *time = (struct timespec){world.now / SECOND, world.now % SECOND};
    return 0;
}

/* An lcore's loop keeps its state in its argument, so it can be left when idle and entered anew. */
static void run_until_idle(struct lcore *lcore)
{
    world.in_lcore = true;
    if (_setjmp(world.idle) == 0) {
        lcore->function(lcore->arg);
        lcore->function = NULL;
    }
    world.in_lcore = false;
}

static void pass_time(nanos_t span)
{
    bool launched = false;

    for (unsigned i = 0; i < world.lcores_end; i++)
        launched |= world.lcores[i].function != NULL;
    /* A shorter sleep waits for an lcore's answer, and a longer one for time to pass. */
    world.now += launched && span >= MILLISECOND ? RTE_MAX(span, world.step) : span;
    world.readings = 0;
    if (world.now > START + LONGEST)
        give_up("the command does not end");
    for (unsigned i = 0; i < world.lcores_end; i++)
        if (world.lcores[i].function)
            run_until_idle(&world.lcores[i]);
}

WRAP(nanosleep);
int __wrap_nanosleep(const struct timespec *span, struct timespec *left)
{
    if (!world.active)
        return __real_nanosleep(span, left);
    if (world.in_lcore)
        _longjmp(world.idle, 1);
    pass_time(nanos_from_timespec(*span));
    return 0;
}

WRAP(sched_yield);
int __wrap_sched_yield(void)
{
    if (world.in_lcore)
        _longjmp(world.idle, 1);
    return 0;
}

WRAP(rte_eal_remote_launch);
int __wrap_rte_eal_remote_launch(lcore_function_t *function, void *arg, unsigned lcore)
{
    world.lcores[lcore] = (struct lcore){function, arg};
    world.lcores_end = RTE_MAX(world.lcores_end, lcore + 1);
    return 0;
}

WRAP(rte_eal_wait_lcore);
int __wrap_rte_eal_wait_lcore(unsigned lcore)
{
    while (world.lcores[lcore].function)
        pass_time(MICROSECOND);
    return 0;
}

/* Until it is started, the host's clock reads clock_gettime() and not the cycle counter. */
WRAP(host_clock_start);
int __wrap_host_clock_start(struct error *err)
{
    (void)err;
    return 0;
}

WRAP(clock_sync_query);
struct clock_sync __wrap_clock_sync_query(nanos_t user_error)
{
    return (struct clock_sync){user_error != NANOS_UNDEFINED, "user", 0, user_error, 37 * SECOND};
}

/* DPDK starts once in a process. Its lcores stay asleep, so they need no CPUs of their own. */
WRAP(eal_start);
int __wrap_eal_start(const struct eal_config *config, struct placement *placement,
                     struct warnings *warnings, struct error *err)
{
    static struct placement first;

    (void)warnings;
    if (first.worker_count == 0) {
        struct eal_config roomy = *config;
        struct warnings of_cpus = {0};
        cpu_set_t cpus;

        roomy.extra_memory += 32U << 20;
        sched_getaffinity(0, sizeof cpus, &cpus);
        if (__real_eal_start(&roomy, &first, &of_cpus, err))
            return -1;
        warnings_free(&of_cpus);
        cpus_release();
        sched_setaffinity(0, sizeof cpus, &cpus);
        first.crowded = true; /* so that a worker yields when it is idle */
    }
    *placement = first;
    return 0;
}

WRAP(eal_stop);
void __wrap_eal_stop(void)
{
}

WRAP(interrupt_install);
void __wrap_interrupt_install(void)
{
}

WRAP(interrupt_requested);
bool __wrap_interrupt_requested(void)
{
    return world.now - START >= world.interrupt;
}

WRAP(progress_line_show);
bool __wrap_progress_line_show(void *line, const struct progress *progress)
{
    (void)line;
    (void)progress;
    return true;
}

WRAP(command_emit);
int __wrap_command_emit(struct invocation *invocation, const json_t *document,
                        void (*print_table)(FILE *out, const json_t *document), struct error *err)
{
    (void)invocation;
    (void)print_table;
    (void)err;
    world.result = json_incref((json_t *)document);
    return 0;
}

int __real_main(int argc, char **argv); // NOLINT(bugprone-reserved-identifier)

struct product_run product_run_simulated(const char *command, nanos_t interrupt)
{
    char text[COMMAND_SIZE], *words[COMMAND_MAX_WORDS];

    /* A step is short beside Tmax, and beside the time for which the NIC takes frames ahead. */
    nanos_t longest_step = strstr(command, "horizon=1s") ? 400 * MILLISECOND : 40 * MILLISECOND;

    snprintf(text, sizeof text, "%s", command);
    world.now = START;
    world.step = RTE_MIN(command_time(command, "--tmax", SECOND) / 4, longest_step);
    world.interrupt = interrupt;
    world.result = NULL;
    world.active = true;

    int status = __real_main(command_split(text, words), words);

    world.active = false;
    return (struct product_run){status, world.result};
}
