#include "procedure/tester.h"

#include <math.h>
#include <stdlib.h>

#include "clock/host.h"

#define CLOCK_PERIOD (2 * SECOND)
#define LINK_PERIOD (100 * MILLISECOND)

#define USUAL_TAI_LESS_UTC (37 * SECOND)

/* Procedures other than a plain measurement choose sizes of their own, up to this. */
#define STANDARD_FRAME 1518

static unsigned longest_frame(const struct settings *settings)
{
    unsigned longest =
        settings->sweep || settings->procedure > PROCEDURE_CALIBRATE ? STANDARD_FRAME : 0;

    for (unsigned i = 0; i < settings->stream_count; i++) {
        const struct stream_settings *stream = &settings->streams[i];

        for (unsigned size = 0; size < stream->size_count; size++)
            longest = RTE_MAX(longest, stream->frame_sizes[size] - TAG_SIZE * stream->vlan_count);
    }
    return longest;
}

static bool sends_both_ways(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->stream_count; i++)
        if (settings->streams[i].reverse)
            return true;
    return settings->series.bidirectional;
}

static bool has_tags(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->stream_count; i++)
        if (settings->streams[i].vlan_count)
            return true;
    return settings->procedure == PROCEDURE_SELFTEST;
}

uint64_t tester_forced_speed(const struct settings *settings)
{
    return settings->link_speed.value > 0 ? (uint64_t)llround(settings->link_speed.value) : 0;
}

unsigned tester_describe_ports(const struct settings *settings, struct port_config *ports)
{
    unsigned count = *settings->rx_port ? 2 : 1;
    bool reflects = settings->group == SETTINGS_REFLECT;

    for (unsigned i = 0; i < count; i++)
        ports[i] = (struct port_config){
            .name = i == 0 ? settings->port : settings->rx_port,
            .queues = RTE_MAX(settings->workers / count, 1U),
            .max_frame = longest_frame(settings),
            /* A looped frame carries no send time, so waiting for a scheduled one would only delay
               it. */
            .sends_tests =
                (i == 0 && !(reflects && settings->loopback)) || sends_both_ways(settings),
            .receives_tests = i == count - 1 || sends_both_ways(settings),
            .loopback = settings->loopback && !reflects,
            .timestamps = settings->timestamps,
            .far_end = settings->peer,
            .link_speed_bps = tester_forced_speed(settings),
            .fec = settings->fec,
            .tagged = reflects || has_tags(settings),
            .seed = settings->stream_count ? settings->streams[0].seed : 0,
        };
    return count;
}

int tester_start(struct tester *tester, const struct port_config *ports, unsigned count,
                 bool with_stats, struct error *err)
{
    if (ports_open(ports, count, tester->ports, &tester->warnings, err))
        return -1;
    tester->port_count = count;
    tester->only_reflects = !with_stats;
    tester->link_asked = 0;
    tester->engine =
        engine_start(tester->ports, tester->port_count, &tester->placement, with_stats, err);
    if (!tester->engine)
        return -1;
    tester_watch_afresh(tester);
    return 0;
}

void tester_stop(struct tester *tester)
{
    engine_stop(tester->engine);
    tester->engine = NULL;
    while (tester->port_count > 0)
        port_close(tester->ports[--tester->port_count]);
}

struct tester *tester_open(const struct settings *settings, bool verbose, struct error *err)
{
    struct port_config ports[ENGINE_MAX_PORTS];
    struct eal_config config = {
        .ports = ports,
        .port_count = tester_describe_ports(settings, ports),
        .workers = settings->workers,
        .stats_lcores =
            settings->group == SETTINGS_REFLECT ? 0 : RTE_MAX(settings->stats_lcores, 1U),
        .cpus = settings->cpus,
        .extra = settings->eal,
        .extra_memory = (uint64_t)settings->reflector.max_sessions * SESSION_MEMORY,
        .verbose = verbose,
    };
    struct tester *tester = calloc(1, sizeof(*tester));

    if (!tester) {
        error_no_memory(err);
        return NULL;
    }
    if (eal_start(&config, &tester->placement, &tester->warnings, err)) {
        warnings_free(&tester->warnings);
        free(tester);
        return NULL;
    }
    tester->clock_error = settings->clock_error;
    if (tester_start(tester, ports, config.port_count, config.stats_lcores > 0, err)) {
        tester_close(tester);
        return NULL;
    }
    return tester;
}

void tester_close(struct tester *tester)
{
    if (!tester)
        return;
    tester_stop(tester);
    eal_stop();
    warnings_free(&tester->warnings);
    free(tester);
}

nanos_t tester_stamp_error(const struct tester *tester, unsigned port, enum stamp_source source)
{
    struct port_accuracy accuracy = port_accuracy(tester->ports[port]);
    nanos_t nic = RTE_MAX(accuracy.clock_error, (nanos_t)0);

    if (source == STAMP_KERNEL)
        return 0;
    if (source == STAMP_SOFTWARE)
        return host_clock_error();
    return source == STAMP_LATCHED ? nic + host_clock_error() + accuracy.latch_doubt : nic;
}

nanos_t tester_error_against_utc(const struct tester *tester, const struct clock_watch *clock)
{
    const struct port_info *info = tester_port(tester, 0);

    if (!clock->sync.synchronized)
        return NANOS_UNDEFINED;
    return clock->sync.uncertainty + clock->step +
           RTE_MAX(tester_stamp_error(tester, 0, info->tx_source),
                   tester_stamp_error(tester, 0, info->rx_source));
}

/* Also tells the workers, for the Error Estimate of their packets. */
static struct clock_watch ask_clock(struct tester *tester)
{
    struct clock_watch clock = {clock_sync_query(tester->clock_error), llabs(host_clock_step())};

    /* A simulated far end keeps time by the timeline, whatever that is worth. */
    if (tester_is_simulated(tester) && tester->clock_error == NANOS_UNDEFINED)
        clock = (struct clock_watch){{true, "simulated", 0, 0, clock.sync.tai_less_utc}, 0};

    /* A request's stamp is on the timeline, but those of a reply follow the system clock. */
    struct clock_watch stamps = {clock.sync, tester->only_reflects ? 0 : clock.step};
    engine_set_clock(tester->engine, tester_error_against_utc(tester, &stamps),
                     clock.sync.synchronized);
    tester->latest_sync = clock.sync;
    tester->clock_asked = host_now();
    return clock;
}

struct tester_counts tester_counts_now(const struct tester *tester)
{
    struct tester_counts counts = {0};

    for (unsigned i = 0; i < tester->port_count; i++) {
        struct port_counters port = port_counters(tester->ports[i]);

#define ADD(name) counts.port.name += port.name;
        PORT_COUNTERS(ADD)
#undef ADD
    }
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        counts.engine[counter] = engine_counter(tester->engine, counter);
    for (unsigned bin = 0; bin < WAIT_BINS; bin++)
        counts.waits[bin] = engine_waits(tester->engine, bin);
    return counts;
}

struct tester_counts tester_counts_since(const struct tester *tester,
                                         const struct tester_counts *before)
{
    struct tester_counts counts = tester_counts_now(tester);

#define SUBTRACT(name) counts.port.name -= before->port.name;
    PORT_COUNTERS(SUBTRACT)
#undef SUBTRACT
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        counts.engine[counter] -= before->engine[counter];
    for (unsigned bin = 0; bin < WAIT_BINS; bin++)
        counts.waits[bin] -= before->waits[bin];
    return counts;
}

void tester_watch_afresh(struct tester *tester)
{
    tester->watch.clock = ask_clock(tester);
    memset(tester->watch.link_was_down, 0, sizeof(tester->watch.link_was_down));
}

static void clock_watch_worsen(struct clock_watch *worst, struct clock_watch now)
{
    if (worst->sync.synchronized &&
        (!now.sync.synchronized || now.sync.uncertainty > worst->sync.uncertainty))
        worst->sync = now.sync;
    worst->step = RTE_MAX(worst->step, now.step);
}

static void watch(struct tester *tester)
{
    nanos_t now = host_now();

    if (now - tester->clock_asked >= CLOCK_PERIOD ||
        (llabs(host_clock_step()) > tester->watch.clock.step && !tester_is_simulated(tester)))
        clock_watch_worsen(&tester->watch.clock, ask_clock(tester));
    if (now - tester->link_asked >= LINK_PERIOD) {
        for (unsigned i = 0; i < tester->port_count; i++)
            tester->watch.link_was_down[i] |= !port_link_up(tester->ports[i]);
        if (tester->only_reflects)
            engine_follow_links(tester->engine, &tester->warnings);
        tester->link_asked = now;
    }
    if (tester->on_poll)
        tester->on_poll(tester->poll_arg);
}

void tester_poll(struct tester *tester)
{
    watch(tester);
    engine_poll(tester->engine);
}

void tester_idle(struct tester *tester)
{
    watch(tester);
    engine_idle(tester->engine);
}

nanos_t tester_tai_less_utc(const struct tester *tester)
{
    nanos_t known = tester->latest_sync.tai_less_utc;

    return known == NANOS_UNDEFINED ? USUAL_TAI_LESS_UTC : known;
}

void tester_warn_of_tai(const struct tester *tester, struct warnings *warnings)
{
    if (tester->latest_sync.tai_less_utc == NANOS_UNDEFINED)
        warnings_add(warnings,
                     "PTP stamps count TAI, whose lead over UTC this host does not know, so %s was "
                     "assumed; one-way delays depend on it. Give chrony leapsectz, or run ptp4l",
                     nanos_text(USUAL_TAI_LESS_UTC).text);
}

int tester_interface(const struct tester *tester, unsigned port, struct interface *interface,
                     struct error *err)
{
    const struct port_info *info = tester_port(tester, port);

    if (info->kind != PORT_KERNEL && info->kind != PORT_XDP)
        return 0;
    return interface_query(info->interface, interface, err) ? -1 : 1;
}

bool tester_claim(struct tester *tester, unsigned port, const struct interface *interface,
                  const struct ip_address *address)
{
    /* Behind AF_XDP the kernel sees no frames. */
    bool kernel_has_it = tester_port(tester, port)->kind == PORT_KERNEL &&
                         interface_reaches_host(interface, address);

    neighbours_claim(engine_neighbours(tester->engine, port), address, kernel_has_it);
    return kernel_has_it;
}

void tester_watch_worsen(struct tester_watch *worst, const struct tester_watch *other)
{
    clock_watch_worsen(&worst->clock, other->clock);
    for (unsigned i = 0; i < ENGINE_MAX_PORTS; i++)
        worst->link_was_down[i] |= other->link_was_down[i];
    worst->longest_stall = RTE_MAX(worst->longest_stall, other->longest_stall);
}
