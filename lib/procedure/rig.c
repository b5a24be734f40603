#include "procedure/rig.h"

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
    return settings->campaign.bidirectional;
}

unsigned rig_describe_ports(const struct settings *settings, struct port_config *ports)
{
    unsigned count = *settings->rx_port ? 2 : 1;
    bool reflects = settings->group == SETTINGS_REFLECT;

    for (unsigned i = 0; i < count; i++)
        ports[i] = (struct port_config){
            .name = i == 0 ? settings->port : settings->rx_port,
            .queues = RTE_MAX(settings->workers / count, 1U),
            .max_frame = longest_frame(settings),
            .sends_tests = i == 0 || sends_both_ways(settings),
            .receives_tests = i == count - 1 || sends_both_ways(settings),
            .loopback = settings->loopback && !reflects,
            .timestamps = settings->timestamps,
            .far_end = settings->peer,
            .seed = settings->stream_count ? settings->streams[0].seed : 0,
        };
    return count;
}

int rig_start(struct rig *rig, const struct port_config *ports, unsigned count, bool with_stats,
              struct error *err)
{
    if (ports_open(ports, count, rig->ports, &rig->warnings, err))
        return -1;
    rig->port_count = count;
    rig->only_reflects = !with_stats;
    rig->link_asked = 0;
    rig->engine = engine_start(rig->ports, rig->port_count, &rig->placement, with_stats, err);
    if (!rig->engine)
        return -1;
    rig_watch_afresh(rig);
    return 0;
}

void rig_stop(struct rig *rig)
{
    engine_stop(rig->engine);
    rig->engine = NULL;
    while (rig->port_count > 0)
        port_close(rig->ports[--rig->port_count]);
}

struct rig *rig_open(const struct settings *settings, bool verbose, struct error *err)
{
    struct port_config ports[ENGINE_MAX_PORTS];
    struct eal_config config = {
        .ports = ports,
        .port_count = rig_describe_ports(settings, ports),
        .workers = settings->workers,
        .stats_lcores =
            settings->group == SETTINGS_REFLECT ? 0 : RTE_MAX(settings->stats_lcores, 1U),
        .cpus = settings->cpus,
        .extra = settings->eal,
        .extra_memory = (uint64_t)settings->reflector.max_sessions * SESSION_MEMORY,
        .verbose = verbose,
    };
    struct rig *rig = calloc(1, sizeof(*rig));

    if (!rig) {
        error_no_memory(err);
        return NULL;
    }
    if (eal_start(&config, &rig->placement, &rig->warnings, err)) {
        warnings_free(&rig->warnings);
        free(rig);
        return NULL;
    }
    rig->clock_error = settings->clock_error;
    if (rig_start(rig, ports, config.port_count, config.stats_lcores > 0, err)) {
        rig_close(rig);
        return NULL;
    }
    return rig;
}

void rig_close(struct rig *rig)
{
    if (!rig)
        return;
    rig_stop(rig);
    eal_stop();
    warnings_free(&rig->warnings);
    free(rig);
}

nanos_t rig_stamp_error(const struct rig *rig, unsigned port, enum stamp_source source)
{
    struct port_accuracy accuracy = port_accuracy(rig->ports[port]);
    nanos_t nic = RTE_MAX(accuracy.clock_error, (nanos_t)0);

    if (source == STAMP_KERNEL)
        return 0;
    if (source == STAMP_SOFTWARE)
        return host_clock_error();
    return source == STAMP_LATCHED ? nic + host_clock_error() + accuracy.latch_doubt : nic;
}

static nanos_t error_against_utc(const struct rig *rig, const struct clock_watch *clock)
{
    const struct port_info *info = rig_port(rig, 0);

    if (!clock->sync.synchronized)
        return NANOS_UNDEFINED;
    return clock->sync.uncertainty + clock->step +
           RTE_MAX(rig_stamp_error(rig, 0, info->tx_source),
                   rig_stamp_error(rig, 0, info->rx_source));
}

nanos_t rig_error_against_utc(const struct rig *rig)
{
    return error_against_utc(rig, &rig->clock);
}

/* Also tells the workers, for the Error Estimate of their packets. */
static struct clock_watch ask_clock(struct rig *rig)
{
    struct clock_watch clock = {clock_sync_query(rig->clock_error), llabs(host_clock_step())};

    /* A simulated far end keeps time by the timeline, whatever that is worth. */
    if (rig_is_simulated(rig) && rig->clock_error == NANOS_UNDEFINED)
        clock = (struct clock_watch){{true, "simulated", 0, 0, clock.sync.tai_less_utc}, 0};

    /* A request's stamp is on the timeline, but those of a reply follow the system clock. */
    struct clock_watch stamps = {clock.sync, rig->only_reflects ? 0 : clock.step};
    engine_set_clock(rig->engine, error_against_utc(rig, &stamps), clock.sync.synchronized);
    rig->latest_sync = clock.sync;
    rig->clock_asked = host_now();
    return clock;
}

void rig_watch_afresh(struct rig *rig)
{
    rig->clock = ask_clock(rig);
    memset(rig->link_was_down, 0, sizeof(rig->link_was_down));
}

void clock_watch_worsen(struct clock_watch *worst, struct clock_watch now)
{
    if (worst->sync.synchronized &&
        (!now.sync.synchronized || now.sync.uncertainty > worst->sync.uncertainty))
        worst->sync = now.sync;
    worst->step = RTE_MAX(worst->step, now.step);
}

static void watch(struct rig *rig)
{
    nanos_t now = host_now();

    if (now - rig->clock_asked >= CLOCK_PERIOD ||
        (llabs(host_clock_step()) > rig->clock.step && !rig_is_simulated(rig)))
        clock_watch_worsen(&rig->clock, ask_clock(rig));
    if (now - rig->link_asked >= LINK_PERIOD) {
        for (unsigned i = 0; i < rig->port_count; i++)
            rig->link_was_down[i] |= !port_link_up(rig->ports[i]);
        rig->link_asked = now;
    }
}

void rig_tend(struct rig *rig)
{
    watch(rig);
    engine_tend(rig->engine);
}

void rig_idle(struct rig *rig)
{
    watch(rig);
    engine_idle(rig->engine);
}

nanos_t rig_tai_less_utc(const struct rig *rig)
{
    nanos_t known = rig->latest_sync.tai_less_utc;

    return known == NANOS_UNDEFINED ? USUAL_TAI_LESS_UTC : known;
}

void rig_caution_tai(const struct rig *rig, struct warnings *warnings)
{
    if (rig->latest_sync.tai_less_utc == NANOS_UNDEFINED)
        warnings_add(warnings,
                     "PTP stamps count TAI, whose lead over UTC this host does not know, so %s was "
                     "assumed; one-way delays depend on it. Give chrony leapsectz, or run ptp4l",
                     nanos_text(USUAL_TAI_LESS_UTC).text);
}

int rig_interface(const struct rig *rig, unsigned port, struct interface *interface,
                  struct error *err)
{
    const struct port_info *info = rig_port(rig, port);

    if (info->kind != PORT_KERNEL && info->kind != PORT_XDP)
        return 0;
    return interface_query(info->interface, interface, err) ? -1 : 1;
}

bool rig_claim(struct rig *rig, unsigned port, const struct interface *interface,
               const struct ip_address *address)
{
    bool kernel_has_it = false;

    /* Behind AF_XDP the kernel sees no frames. */
    for (unsigned i = 0; rig_port(rig, port)->kind == PORT_KERNEL && i < interface->address_count;
         i++)
        kernel_has_it |= ip_address_equal(&interface->addresses[i].address, address);
    neighbours_claim(engine_neighbours(rig->engine, port), address, kernel_has_it);
    return kernel_has_it;
}
