#include "clock/host.h"

#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysinfo.h>
#ifdef __x86_64__
#include <cpuid.h>
#endif

struct host_clock host_clock;

static bool started;
static nanos_t epoch; /* the timeline less CLOCK_MONOTONIC */
static _Atomic nanos_t offset_error;
static _Atomic double rate_error;

static nanos_t read_clock(clockid_t clock)
{
    struct timespec time;

    clock_gettime(clock, &time);
    return nanos_from_timespec(time);
}

/* The coarse clocks stand still between the kernel's ticks, so their difference is exact. */
static nanos_t realtime_less_monotonic(void)
{
    for (;;) {
        nanos_t monotonic = read_clock(CLOCK_MONOTONIC_COARSE);
        nanos_t realtime = read_clock(CLOCK_REALTIME_COARSE);

        if (read_clock(CLOCK_MONOTONIC_COARSE) == monotonic)
            return realtime - monotonic;
    }
}

nanos_t host_kernel_now(void)
{
    return read_clock(CLOCK_MONOTONIC) + epoch;
}

nanos_t host_clock_step(void)
{
    return realtime_less_monotonic() - epoch;
}

nanos_t host_clock_error(void)
{
    return atomic_load_explicit(&offset_error, memory_order_relaxed);
}

double host_clock_rate_error(void)
{
    return atomic_load_explicit(&rate_error, memory_order_relaxed);
}

#ifdef __x86_64__

#define READING_TRIES 8
#define SETTLE_TRIES 100
/* A time daemon may slew the system clock by this much, through the length of the kernel's tick. */
#define FASTEST_SLEW 0.1

static bool tsc_is_invariant(void)
{
    unsigned eax, ebx, ecx, edx;

    return __get_cpuid(0x80000007, &eax, &ebx, &ecx, &edx) && (edx & (1U << 8));
}

/* The kernel keeps the TSC as its clock source only while all CPUs agree on it. */
static bool kernel_uses_tsc(void)
{
    char name[32] = "";
    FILE *file = fopen("/sys/devices/system/clocksource/clocksource0/current_clocksource", "re");

    if (!file)
        return false;
    bool uses = fgets(name, sizeof name, file) && strcmp(name, "tsc\n") == 0;

    fclose(file);
    return uses;
}

static struct clock_reading read_tsc(void)
{
    struct clock_reading best = {0};

    for (int i = 0; i < READING_TRIES; i++) {
        struct clock_reading reading = {.before = host_kernel_now()};

        __builtin_ia32_lfence();
        reading.ticks = __builtin_ia32_rdtsc();
        __builtin_ia32_lfence();
        reading.after = host_kernel_now();
        if (i == 0 || reading.after - reading.before < best.after - best.before)
            best = reading;
    }
    return best;
}

static void refit_tsc(void)
{
    clock_fit_add(&host_clock.fit, read_tsc());
    if (!host_clock.fit.ready)
        return;
    atomic_store_explicit(&offset_error, host_clock.fit.offset_error, memory_order_relaxed);
    atomic_store_explicit(&rate_error, host_clock.fit.rate_error, memory_order_relaxed);
}

static bool this_cpu_agrees(void)
{
    struct clock_reading reading = read_tsc();
    nanos_t time = clock_line_time(clock_fit_line(&host_clock.fit), reading.ticks);
    nanos_t error = host_clock.fit.offset_error;

    return time >= reading.before - error && time <= reading.after + error;
}

/* Visits each CPU that this process can be given. */
static bool cpus_agree(void)
{
    cpu_set_t original, one;
    bool agree = true;

    if (sched_getaffinity(0, sizeof original, &original) != 0)
        return false;
    for (int cpu = 0; cpu < CPU_SETSIZE && cpu < get_nprocs_conf() && agree; cpu++) {
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        if (sched_setaffinity(0, sizeof one, &one) == 0)
            agree = this_cpu_agrees();
    }
    sched_setaffinity(0, sizeof original, &original);
    return agree;
}

static void start_tsc(void)
{
    bool vouched_for = kernel_uses_tsc();

    if (!vouched_for && !tsc_is_invariant())
        return;
    clock_fit_init(&host_clock.fit, &(struct clock_fit_config){.wander = FASTEST_SLEW});
    for (int i = 0; i < SETTLE_TRIES && !host_clock.fit.ready; i++) {
        nanos_sleep(MILLISECOND);
        refit_tsc();
    }
    host_clock.uses_tsc = host_clock.fit.ready && (vouched_for || cpus_agree());
}

#endif

int host_clock_start(struct error *err)
{
    struct timespec resolution;

    if (started)
        return 0;
    if (clock_getres(CLOCK_MONOTONIC, &resolution) != 0)
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot read the system clock: %s",
                         strerror(errno));
    epoch = realtime_less_monotonic();
    offset_error = nanos_from_timespec(resolution);
#ifdef __x86_64__
    start_tsc();
#endif
    started = true;
    return 0;
}

int host_clock_restart(struct error *err)
{
    started = host_clock.uses_tsc = false;
    return host_clock_start(err);
}

void host_clock_poll(void)
{
#ifdef __x86_64__
    if (host_clock.uses_tsc)
        refit_tsc();
#endif
}
