#include "procedure/measure/path_watch.h"

#include <net/if.h>
#include <stdlib.h>

#include "clock/host.h"
#include "engine/slow_path/exception.h"
#include "result/json.h"

/* Replies have stopped when none has come for SHORT_SILENCE and SILENT_PACKETS packets, or for
 * LONG_SILENCE after even one packet. */
#define SHORT_SILENCE (100 * MILLISECOND)
#define SILENT_PACKETS 3
#define LONG_SILENCE SECOND

/* The way of one flow: a stream, or a strand of one. */
struct way {
    unsigned stream;
    unsigned subflow;
    unsigned flow; /* its index in the trial */
    struct next_hop hop;
    struct hop_in_use in_use;
    bool unrouted;
    int kernel_interface; /* by which the kernel itself would send, or 0 */
};

struct change {
    nanos_t time;
    json_t *entry;
};

struct stream_watch {
    uint64_t received;
    uint64_t sent;        /* by the time of the last arrival */
    nanos_t silent_since; /* when the first packet after that arrival was seen to have left */
    nanos_t silence;      /* 0 unless replies have stopped */
    struct change changes[NEXT_HOP_MAX_CHANGES];
    unsigned change_count;
    uint64_t unlisted;
};

struct path_watch {
    struct interface interfaces[ENGINE_MAX_PORTS]; /* with index 0 for a port that is none */
    struct route_watch routes;
    struct way ways[SETTINGS_MAX_STREAMS];
    unsigned way_count;
    struct stream_watch streams[];
};

static const struct interface *interface_of(const struct path_watch *watch, unsigned port)
{
    return watch->interfaces[port].index ? &watch->interfaces[port] : NULL;
}

static int kernel_interface_of(const struct flow_spec *spec)
{
    struct route_query query = stream_route_query(spec);
    struct route route;

    return route_find(&query, &route) ? route.interface : 0;
}

/* A strand's port, or the one that a TWAMP server granted, may lead to another gateway. */
static int add_way(struct measurement *measurement, struct flow *flow, struct error *err)
{
    unsigned stream = flow->stream, subflow = flow->spec.subflow;
    struct progress_hooks hooks = {0};
    struct path_watch *watch = measurement->path_watch;
    struct stream_setup *first = &measurement->setups[stream];
    struct stream_setup setup = *first;

    setup.spec = flow->spec;
    setup.hop.neighbour = NULL;

    int status = stream_setup_find_hop(measurement->tester, measurement->settings, &setup,
                                       interface_of(watch, setup.spec.tx_port), &hooks, err);
    flow_set_dst_mac(flow, &setup.spec.probe.route.dst_mac);
    watch->ways[watch->way_count++] = (struct way){
        .stream = stream,
        .subflow = subflow,
        .flow = flow->index,
        .hop = setup.hop,
        .in_use = {setup.hop.gateway, setup.spec.probe.route.dst_mac},
        .unrouted = setup.unrouted,
        .kernel_interface = setup.follows_kernel ? kernel_interface_of(&setup.spec) : 0,
    };
    if (subflow == 0) {
        first->gateway = setup.hop.gateway;
        first->spec.probe.route.dst_mac = setup.spec.probe.route.dst_mac;
    }
    return status;
}

int path_watch_begin(struct measurement *measurement, struct error *err)
{
    const struct settings *settings = measurement->settings;
    struct path_watch *watch = measurement->path_watch =
        calloc(1, sizeof(*watch) + settings->stream_count * sizeof(*watch->streams));

    if (!watch)
        return error_no_memory(err);
    watch->routes.monitor = -1;
    for (unsigned port = 0; port < measurement->tester->port_count; port++)
        if (tester_interface(measurement->tester, port, &watch->interfaces[port], err) < 0)
            return -1;
    watch->routes = route_watch_open(interface_of(watch, 0) || interface_of(watch, 1));
    for (unsigned i = 0; i < trial_size(&measurement->trial); i++) {
        struct flow *flow = measurement->trial.flows[i];
        const struct stream_setup *setup = &measurement->setups[flow->stream];
        /* A run that was stopped during its set-up may lack the neighbour's address. */
        bool follows = setup->hop.neighbour ? mac_address_is_set(&setup->hop.neighbour->mac)
                                            : setup->follows_kernel && setup->raw_ip;

        if (follows && add_way(measurement, flow, err))
            return -1;
    }
    return 0;
}

/* A stream that was changed while it ran may have another DSCP, and so another route. */
static const struct flow_spec *spec_of(const struct measurement *measurement, const struct way *way)
{
    return way->subflow ? &measurement->trial.flows[way->flow]->spec
                        : &measurement->newest[way->stream]->flow->spec;
}

/* Returns the entry, or NULL if the list is full. */
static json_t *record(struct measurement *measurement, const struct way *way, const char *cause,
                      struct hop_in_use to)
{
    struct stream_watch *stream = &measurement->path_watch->streams[way->stream];
    struct hop_in_use from = way->in_use;
    nanos_t now = host_now();

    if (stream->change_count == NEXT_HOP_MAX_CHANGES) {
        stream->unlisted++;
        return NULL;
    }
    if (measurement->setups[way->stream].raw_ip)
        from.mac = to.mac = (struct mac_address){0};

    json_t *entry = next_hop_change_json(now, cause, &from, &to);
    if (spec_of(measurement, way)->settings->spread > 1)
        json_object_set_new(entry, "strand", json_integer(way->subflow));
    stream->changes[stream->change_count++] = (struct change){now, entry};
    return entry;
}

/* A run keeps its port, so it cannot follow the kernel to another interface. */
static void check_interface(struct measurement *measurement, struct way *way, int own)
{
    int index = kernel_interface_of(spec_of(measurement, way));
    char name[IF_NAMESIZE];

    if (index == 0)
        return;
    if (way->kernel_interface == own && index != own && if_indextoname((unsigned)index, name))
        json_object_set_new(record(measurement, way, "other_interface", way->in_use), "interface",
                            json_string(name));
    way->kernel_interface = index;
}

static void ask_kernel(struct measurement *measurement, struct way *way)
{
    const struct stream_setup *setup = &measurement->setups[way->stream];
    const struct flow_spec *spec = spec_of(measurement, way);
    const struct interface *interface = interface_of(measurement->path_watch, spec->tx_port);
    struct route_query query = stream_route_query(spec);
    struct route route;

    next_hop_consult_kernel(&way->hop, interface);
    if (!setup->follows_kernel)
        return;
    check_interface(measurement, way, interface->index);

    bool unrouted = !interface_route(interface, &query, &route);
    if (unrouted != way->unrouted)
        record(measurement, way, unrouted ? "route_withdrawn" : "route_restored", way->in_use);
    way->unrouted = unrouted;
    if (unrouted || ip_address_equal(&route.gateway, &way->hop.gateway))
        return;
    if (way->hop.neighbour)
        next_hop_aim(&way->hop, engine_neighbours(measurement->tester->engine, spec->tx_port),
                     interface, &spec->probe.route, &route.gateway);
    else if (setup->raw_ip)
        way->hop.gateway = route.gateway;
}

static void switch_over(struct measurement *measurement, struct way *way, struct hop_in_use to)
{
    struct engine *engine = measurement->tester->engine;
    struct stream_setup *setup = &measurement->setups[way->stream];
    const struct neighbours *neighbours = engine_neighbours(engine, setup->spec.tx_port);

    if (way->subflow) {
        engine_set_dst_mac(engine, measurement->trial.flows[way->flow], &to.mac);
    } else {
        for (struct stream_part *part = measurement->oldest[way->stream]; part; part = part->next)
            engine_set_dst_mac(engine, part->flow, &to.mac);
        setup->gateway = to.gateway;
        setup->spec.probe.route.dst_mac = to.mac;
        if (neighbours->exception)
            exception_move_peer(neighbours->exception, &setup->spec.probe.route);
    }
    record(measurement, way, next_hop_cause(&way->hop, &way->in_use), to);
    way->in_use = to;
}

static void listen_for_replies(struct stream_watch *stream, const struct meter_progress *progress,
                               nanos_t now)
{
    if (progress->received != stream->received) {
        stream->received = progress->received;
        stream->sent = progress->sent;
    }
    if (progress->sent == stream->sent)
        stream->silent_since = now;

    nanos_t silence = now - stream->silent_since;
    nanos_t enough = progress->sent - stream->sent >= SILENT_PACKETS ? SHORT_SILENCE : LONG_SILENCE;
    stream->silence = stream->silent_since && silence >= enough ? silence : 0;
    if (!stream->silent_since)
        stream->silent_since = now;
}

void path_watch_poll(struct measurement *measurement)
{
    struct path_watch *watch = measurement->path_watch;
    struct way *end = watch->ways + watch->way_count;
    nanos_t now = host_now();

    struct trial_progress progress;

    if (watch->way_count == 0)
        return;
    engine_progress(measurement->tester->engine, &progress);
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        listen_for_replies(&watch->streams[i], &progress.flows[i], now);
    if (route_watch_is_due(&watch->routes, now)) {
        for (struct way *way = watch->ways; way < end; way++)
            ask_kernel(measurement, way);
        route_watch_done(&watch->routes);
    }
    for (struct way *way = watch->ways; way < end; way++) {
        struct neighbour *neighbour = way->hop.neighbour;
        struct hop_in_use wanted = {way->hop.gateway, neighbour ? neighbour->mac : way->in_use.mac};
        unsigned port = measurement->setups[way->stream].spec.tx_port;

        if (neighbour)
            neighbour_tend(engine_neighbours(measurement->tester->engine, port), neighbour,
                           progress.sending ? watch->streams[way->stream].silence : 0, now);
        /* Until a new gateway has answered, packets go to the old one. */
        if (mac_address_is_set(&wanted.mac) && memcmp(&wanted, &way->in_use, sizeof(wanted)) != 0)
            switch_over(measurement, way, wanted);
    }
}

static void warn_of_change(const char *name, const json_t *change, struct warnings *warnings)
{
    const char *time = json_text_at(change, "time", "?");

    if (json_text_is(change, "cause", "other_interface"))
        warnings_add(warnings,
                     "stream %s: at %s the kernel's route moved to %s, but a run keeps its port; "
                     "what followed is not what the host's own traffic saw",
                     name, time, json_text_at(change, "interface", "?"));
    else if (json_text_is(change, "cause", "route_withdrawn"))
        warnings_add(warnings,
                     "stream %s: at %s the kernel's route by this port was withdrawn; packets went "
                     "on to the last next hop",
                     name, time);
    else if (!json_text_is(change, "cause", "route_restored"))
        warnings_add(warnings,
                     "stream %s: the next hop changed during the run, so the figures cover more "
                     "than one path; path.changes has the times",
                     name);
}

void path_watch_report(const struct stream_part *part, json_t *path, struct warnings *warnings)
{
    struct stream_watch *stream = &part->round->measurement->path_watch->streams[part->flow->index];
    nanos_t end = part->next ? part->next->config.t0 : NANOS_NEVER;
    json_t *list = json_array();
    unsigned taken = 0;

    for (; taken < stream->change_count && stream->changes[taken].time < end; taken++) {
        warn_of_change(part->stream.name, stream->changes[taken].entry, warnings);
        json_array_append_new(list, stream->changes[taken].entry);
    }
    stream->change_count -= taken;
    memmove(stream->changes, stream->changes + taken,
            stream->change_count * sizeof(*stream->changes));
    json_object_set_new(path, "changes", list);
    if (stream->unlisted)
        json_object_set_new(path, "changes_unlisted", json_count(stream->unlisted));
    stream->unlisted = 0;
}

void path_watch_free(struct measurement *measurement)
{
    struct path_watch *watch = measurement->path_watch;

    if (!watch)
        return;
    for (unsigned i = 0; i < watch->way_count; i++)
        next_hop_release(&watch->ways[i].hop);
    for (unsigned i = 0; i < measurement->settings->stream_count; i++)
        while (watch->streams[i].change_count > 0)
            json_decref(watch->streams[i].changes[--watch->streams[i].change_count].entry);
    route_watch_close(&watch->routes);
    free(watch);
}
