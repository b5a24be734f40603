#include "procedure/measure/stream_setup.h"

#include <errno.h>
#include <math.h>
#include <unistd.h>

#include "clock/host.h"

#define NEIGHBOUR_TIMEOUT (3 * SECOND)

/* The dynamic range of RFC 6335. */
#define FIRST_PORT 49152
#define PORT_COUNT 16384
#define PORT_PURPOSE 0x9047

/* A rate that is typed with a few digits may exceed the line's by this much. */
#define LINE_RATE_TOLERANCE 1.0001
/* A load that is this many times what the port can send gets a warning. */
#define NOTABLE_SHORTFALL 1.001

static const struct mac_address simulated_peer = {{0x02, 0, 0, 0, 0xfa, 0x01}};

/* One stream_setup in the making. */
struct setup_search {
    struct tester *tester;
    const struct settings *settings;
    const struct stream_settings *stream;
    const struct stream_setup *earlier;
    struct stream_setup *setup;
    struct frame_route *frame;
    const struct port_info *port;
    const struct interface *interface; /* NULL unless the kernel has the sending port */
    struct warnings *warnings;
};

struct ip_address benchmark_address(unsigned version, bool far)
{
    if (version == 4)
        return (struct ip_address){{198, far ? 19 : 18, 0, 1}, 4};
    return (struct ip_address){{0x20, 0x01, 0, 0x02, [7] = far, [15] = 1}, 6};
}

static bool is_for_benchmarks(const struct ip_address *address)
{
    struct ip_prefix range = {benchmark_address(address->version, false),
                              address->version == 4 ? 15 : 48};

    return ip_prefix_contains(&range, address);
}

struct route_query stream_route_query(const struct flow_spec *spec)
{
    const struct probe_spec *probe = &spec->probe;
    uint8_t icmp = probe->route.dst.version == 4 ? IPPROTO_ICMP : IPPROTO_ICMPV6;

    return (struct route_query){
        .src = probe->route.src,
        .dst = probe->route.dst,
        .tos = probe->route.tos,
        .protocol = spec->settings->protocol == PROTOCOL_ICMP ? icmp : IPPROTO_UDP,
        .src_port = probe->src_port,
        .dst_port = probe->dst_port,
    };
}

static struct ip_address kernel_source(const struct setup_search *search)
{
    const struct interface *interface = search->interface;
    struct route_query query = stream_route_query(&search->setup->spec);
    struct route route;

    if (interface_route(interface, &query, &route) && route.src.version)
        return route.src;
    for (unsigned i = 0; i < interface->address_count; i++)
        if (interface->addresses[i].address.version == query.dst.version)
            return interface->addresses[i].address;
    return (struct ip_address){0};
}

/* A tunnel or a VPN carries the IP packet alone. */
static int check_raw_ip(const struct setup_search *search, struct error *err)
{
    const struct stream_settings *stream = search->stream;

    if (search->setup->raw_ip &&
        (stream->vlan_count || stream->label_count || mac_address_is_set(&stream->dst_mac)))
        return error_set(err, STATUS_BAD_INPUT,
                         "port %s carries IP without Ethernet; leave out vlan, mpls and dst_mac",
                         search->port->name);
    return 0;
}

static int choose_addresses(struct setup_search *search, struct error *err)
{
    struct frame_route *frame = search->frame;
    unsigned version = search->stream->ip_version;
    bool to_self = search->settings->peer == PEER_SELF;
    bool reverse = search->stream->reverse;
    bool on_a_network = search->interface || search->port->kind == PORT_PCI;

    if (!frame->dst.version) {
        frame->dst = benchmark_address(version, !reverse);
        if (ip_address_equal(&frame->src, &frame->dst))
            frame->dst = benchmark_address(version, reverse);
    }
    if (search->interface && !to_self && !frame->src.version)
        frame->src = kernel_source(search);
    if (!frame->src.version && (to_self || !on_a_network || is_for_benchmarks(&frame->dst))) {
        frame->src = benchmark_address(version, reverse);
        if (ip_address_equal(&frame->src, &frame->dst))
            frame->src = benchmark_address(version, !reverse);
    }
    if (!frame->src.version)
        return error_set(err, STATUS_BAD_INPUT,
                         "port %s has no IPv%u address to send from; give one with --src",
                         search->port->name, version);
    if (!to_self && ip_address_equal(&frame->src, &frame->dst))
        return error_set(err, STATUS_BAD_INPUT,
                         "dst %s is this port's own address; give the far end's",
                         ip_address_text(&frame->dst).text);
    return 0;
}

static bool overlap(const struct setup_search *search, uint16_t udp_port, uint16_t other,
                    unsigned count)
{
    return udp_port < other + count && other < udp_port + search->stream->spread;
}

/* A stream takes one UDP port for each of its subflows. */
static bool is_taken(const struct setup_search *search, uint16_t udp_port)
{
    const struct stream_settings *streams = search->settings->streams;

    for (const struct stream_setup *other = search->earlier; other < search->setup; other++)
        if (overlap(search, udp_port, other->spec.probe.src_port, other->spec.settings->spread))
            return true;
    for (unsigned i = 0; i < search->settings->stream_count; i++)
        if (overlap(search, udp_port, streams[i].src_port, streams[i].spread))
            return true;
    return udp_port + search->stream->spread > FIRST_PORT + PORT_COUNT;
}

static int hold(struct setup_search *search, const struct interface *interface,
                const struct ip_address *address, uint16_t udp_port)
{
    int held = interface_hold_udp_port(interface, address, udp_port);

    /* Whoever has the port already keeps the kernel just as quiet. */
    if (held < 0 && errno != EADDRINUSE)
        warnings_add(search->warnings,
                     "cannot hold UDP port %u (%s), so the kernel will answer test packets with "
                     "ICMP errors; use a port above 1023",
                     udp_port, strerror(errno));
    return held;
}

/* The seed decides, so that a repeated test hashes onto the same path. Each trial moves on, so
 * that a stateful reflector begins a new session. */
static void choose_udp_port(struct setup_search *search, bool kernel_has_src)
{
    struct random random =
        random_seeded(search->stream->seed, PORT_PURPOSE + search->tester->trials);
    struct probe_spec *probe = &search->setup->spec.probe;
    uint64_t first = random_below(&random, PORT_COUNT);

    if (probe->src_port && kernel_has_src)
        search->setup->held[0] =
            hold(search, search->interface, &probe->route.src, probe->src_port);
    for (unsigned i = 0; i < PORT_COUNT && !search->stream->src_port; i++) {
        probe->src_port = (uint16_t)(FIRST_PORT + (first + i) % PORT_COUNT);
        if (is_taken(search, probe->src_port))
            continue;
        if (!kernel_has_src)
            return;
        search->setup->held[0] =
            interface_hold_udp_port(search->interface, &probe->route.src, probe->src_port);
        if (search->setup->held[0] >= 0 || errno != EADDRINUSE)
            return;
    }
}

static int claim_destination(struct setup_search *search, struct error *err)
{
    const struct flow_spec *spec = &search->setup->spec;
    struct interface interface;
    int known = tester_interface(search->tester, spec->rx_port, &interface, err);

    if (known < 0)
        return -1;
    if (tester_claim(search->tester, spec->rx_port, known ? &interface : NULL, &search->frame->dst))
        search->setup->held[1] =
            hold(search, &interface, &search->frame->dst, spec->probe.dst_port);
    return 0;
}

static int no_neighbour(const struct stream_setup *setup, const char *port, struct error *err)
{
    const struct ip_address *target = &setup->hop.neighbour->address;
    bool is_gateway = setup->gateway.version;

    return error_set(
        err, STATUS_CANNOT_MEASURE, "%s %s did not answer %s on %s%s",
        is_gateway ? "gateway" : "dst", ip_address_text(target).text,
        target->version == 4 ? "ARP" : "neighbour discovery", port,
        setup->unrouted ? ", and the kernel has no route to it by that port; add one, or give "
                          "--gateway or --dst-mac"
        : is_gateway    ? "; check the address, the cable and --vlan, or give --dst-mac"
                     : "; check the address, the cable and --vlan, or give --gateway or --dst-mac");
}

static int ask_neighbour(struct tester *tester, const struct settings *settings,
                         struct stream_setup *setup, const struct interface *interface,
                         struct progress_hooks *hooks, struct error *err)
{
    struct neighbours *neighbours = engine_neighbours(tester->engine, setup->spec.tx_port);
    struct frame_route *frame = &setup->spec.probe.route;
    struct progress progress = {.settings = settings, .left = NANOS_UNDEFINED};
    nanos_t deadline = host_now() + NEIGHBOUR_TIMEOUT;

    next_hop_aim(&setup->hop, neighbours, interface, frame, &setup->gateway);
    if (!setup->hop.neighbour)
        return error_no_memory(err);
    while (!mac_address_is_set(&setup->hop.neighbour->mac)) {
        /* A run that is stopped here sends nothing, so it needs no address. */
        if (!progress_show(hooks, progress))
            break;
        if (host_now() > deadline)
            return no_neighbour(setup, tester_port(tester, setup->spec.tx_port)->name, err);
        neighbour_tend(neighbours, setup->hop.neighbour, 0, host_now());
        tester_idle(tester);
    }
    frame->dst_mac = setup->hop.neighbour->mac;
    return 0;
}

int stream_setup_find_hop(struct tester *tester, const struct settings *settings,
                          struct stream_setup *setup, const struct interface *interface,
                          struct progress_hooks *hooks, struct error *err)
{
    struct mac_address *mac = &setup->spec.probe.route.dst_mac;
    bool simulated = tester_port(tester, setup->spec.tx_port)->kind == PORT_SIM;

    if (setup->follows_kernel) {
        struct route_query query = stream_route_query(&setup->spec);
        struct route route;

        setup->unrouted = !interface_route(interface, &query, &route);
        setup->gateway = setup->unrouted ? (struct ip_address){0} : route.gateway;
    }
    setup->hop.gateway = setup->gateway;
    if (mac_address_is_set(&setup->spec.settings->dst_mac))
        return 0;
    if (settings->peer == PEER_SELF && (simulated || settings->loopback || !setup->gateway.version))
        *mac = tester_port(tester, setup->spec.rx_port)->mac;
    else if (simulated || setup->raw_ip)
        *mac = simulated_peer;
    else
        return ask_neighbour(tester, settings, setup, interface, hooks, err);
    return 0;
}

double stream_mean_frame_size(const struct stream_settings *stream)
{
    double bytes = 0;

    for (unsigned i = 0; i < stream->size_count; i++)
        bytes += stream->frame_sizes[i];
    return bytes / stream->size_count;
}

double stream_line_pps(const struct port_info *port, const struct stream_settings *stream)
{
    return (double)port->speed_bps / 8 / (stream_mean_frame_size(stream) + LINE_OVERHEAD);
}

double stream_pps(struct rate rate, const struct stream_settings *stream, double line_pps)
{
    return rate.unit == RATE_PPS       ? rate.value
           : rate.unit == RATE_BPS     ? rate.value / 8 / stream_mean_frame_size(stream)
           : rate.unit == RATE_PERCENT ? rate.value / 100 * line_pps
                                       : 0;
}

/* Most gaps would be cut short, and the load would be far above the one asked for. */
static int check_truncation(const struct stream_settings *stream, double pps, struct error *err)
{
    if (stream->trunc == NANOS_UNDEFINED || pps == 0 || (double)stream->trunc * pps >= SECOND)
        return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "trunc %s is shorter than the mean gap of %.4gs, so it would set the rate; "
                     "raise trunc or the rate",
                     nanos_text(stream->trunc).text, 1 / pps);
}

/* A real wire may be a little slower than its name, so a load within that tolerance of line rate is
 * lowered to what the port sends for certain. What it cannot send for another reason stays asked
 * for, and then counts as not offered. */
static void fit_to_wire(const struct setup_search *search)
{
    const struct port_info *port = search->port;
    const struct settings *settings = search->settings;
    double of_line = 0, of_most = 0;

    for (const struct stream_settings *stream = settings->streams;
         stream < settings->streams + settings->stream_count; stream++) {
        double line = stream_line_pps(port, stream);
        double pps =
            stream->reverse == search->stream->reverse ? stream_pps(stream->rate, stream, line) : 0;

        of_line += pps / line;
        of_most += pps / port_max_pps(port, stream_mean_frame_size(stream));
    }
    if (!port->exact_wire)
        search->setup->spec.pps /= fmax(1, of_line * (1 + 1.0 / (1 << WIRE_TOLERANCE_SHIFT)));
    if (of_most > NOTABLE_SHORTFALL && search->warnings)
        warnings_add(search->warnings,
                     "port %s can send these frames at no more than %.4g%% of line rate, since %s; "
                     "lower the rate",
                     port->name, 100 * of_line / of_most,
                     port->extra_gap ? "it leaves a wider gap between frames than the standard's"
                                     : "its ring holds too few frames that wait for their time");
}

static int choose_rate(struct setup_search *search, struct error *err)
{
    struct rate rate = search->stream->rate;
    double line = stream_line_pps(search->port, search->stream);
    double *pps = &search->setup->spec.pps;

    if (rate.unit == RATE_PERCENT && line == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "port %s has no line rate to take %s of; give the rate in pps or bps",
                         search->port->name, rate_text(rate).text);
    *pps = stream_pps(rate, search->stream, line);
    if (*pps > 0 && *pps * SCHEDULE_LONGEST_MEAN < SECOND)
        return error_set(err, STATUS_BAD_INPUT,
                         "rate %s is less than a packet an hour; raise it, or repeat a short run",
                         rate_text(rate).text);
    if (check_truncation(search->stream, *pps, err))
        return -1;
    if (!search->port->has_wire || line == 0)
        return 0;

    double share = *pps / line;
    for (const struct stream_setup *other = search->earlier; other < search->setup; other++)
        if (other->spec.tx_port == search->setup->spec.tx_port)
            share += other->spec.pps / stream_line_pps(search->port, other->spec.settings);
    if (share > LINE_RATE_TOLERANCE)
        return error_set(err, STATUS_BAD_INPUT,
                         "rate %s brings the load to %.4g%% of port %s, whose line carries %.0f "
                         "of these frames a second with their preamble and gap; lower the rate",
                         rate_text(rate).text, 100 * share, search->port->name, line);
    fit_to_wire(search);
    return 0;
}

/* Beyond the MTU, a packet socket sends one tag, and only if the outer one is 802.1Q's. */
static unsigned tags_beyond_mtu(const struct port_info *port, const struct stream_settings *stream)
{
    if (port->kind != PORT_KERNEL || stream->vlan_count < 2)
        return stream->vlan_count;
    return stream->outer_tpid == TYPE_VLAN;
}

static int check_sizes(const struct setup_search *search, struct error *err)
{
    const struct stream_settings *stream = search->stream;
    unsigned most = search->port->max_frame + TAG_SIZE * tags_beyond_mtu(search->port, stream);

    for (unsigned i = 0; i < stream->size_count; i++)
        if (stream->frame_sizes[i] > most)
            return error_set(err, STATUS_BAD_INPUT,
                             "frame_size %u is more than the %u bytes that port %s can send; "
                             "lower it, or raise the port's MTU",
                             stream->frame_sizes[i], most, search->port->name);
    return 0;
}

static struct stream_setup setup_as_given(const struct tester *tester,
                                          const struct settings *settings,
                                          const struct stream_settings *stream)
{
    struct stream_setup setup = {
        .spec = {.settings = stream,
                 .peer = settings->peer,
                 .tx_port = stream->reverse,
                 .rx_port = stream->reverse ? 0 : tester->port_count - 1},
        .gateway = stream->gateway,
        .held = {-1, -1},
    };
    struct probe_spec *probe = &setup.spec.probe;

    setup.spec.has_server = protocol_is_query(stream->protocol) && settings->peer == PEER_REFLECTOR;
    if (setup.spec.has_server)
        setup.spec.peer = PEER_LOOPBACK;
    *probe = (struct probe_spec){
        .route = {.dst_mac = stream->dst_mac,
                  .src_mac = tester_port(tester, setup.spec.tx_port)->mac,
                  .vlan_count = stream->vlan_count,
                  .outer_tpid = stream->outer_tpid,
                  .pcp = stream->pcp,
                  .label_count = stream->label_count,
                  .src = stream->src,
                  .dst = stream->dst,
                  .tos = (uint8_t)(stream->dscp << 2 | stream->ecn),
                  .ttl = stream->ttl},
        .src_port = stream->src_port,
        .dst_port = stream->dst_port,
        .stamp = stream->protocol == PROTOCOL_STAMP,
        .zero_padding = stream->padding == PADDING_ZERO,
    };
    memcpy(probe->route.vlans, stream->vlans, sizeof(probe->route.vlans));
    memcpy(probe->route.labels, stream->labels, sizeof(probe->route.labels));
    return setup;
}

int stream_setup_resolve(struct tester *tester, const struct settings *settings,
                         struct stream_setup *setups, unsigned index, struct progress_hooks *hooks,
                         struct warnings *warnings, struct error *err)
{
    struct stream_setup *setup = &setups[index];
    struct interface interface;

    *setup = setup_as_given(tester, settings, &settings->streams[index]);

    unsigned port = setup->spec.tx_port;
    int known = tester_interface(tester, port, &interface, err);
    struct setup_search search = {
        .tester = tester,
        .settings = settings,
        .stream = setup->spec.settings,
        .earlier = setups,
        .setup = setup,
        .frame = &setup->spec.probe.route,
        .port = tester_port(tester, port),
        .interface = known > 0 ? &interface : NULL,
        .warnings = warnings,
    };

    setup->raw_ip = known > 0 && interface.raw_ip;
    if (known < 0 || check_raw_ip(&search, err) || check_sizes(&search, err) ||
        choose_rate(&search, err) || choose_addresses(&search, err))
        return -1;
    choose_udp_port(&search, tester_claim(tester, port, search.interface, &search.frame->src));
    if (settings->peer == PEER_SELF && claim_destination(&search, err))
        return -1;
    /* The kernel's gateway is on the untagged link. */
    setup->follows_kernel = known > 0 && settings->peer != PEER_SELF && !setup->gateway.version &&
                            search.frame->vlan_count == 0;
    return stream_setup_find_hop(tester, settings, setup, search.interface, hooks, err);
}

int stream_setup_retune(struct tester *tester, const struct settings *settings,
                        struct stream_setup *setups, unsigned index, struct error *err)
{
    const struct stream_settings *stream = &settings->streams[index];
    struct flow_spec *spec = &setups[index].spec;
    struct setup_search search = {.settings = settings,
                                  .stream = stream,
                                  .earlier = setups,
                                  .setup = &setups[index],
                                  .port = tester_port(tester, spec->tx_port)};
    const struct stream_settings *before = spec->settings;

    if (setups[index].session.way &&
        (stream->dscp != before->dscp || stream->payload_sizes[0] != before->payload_sizes[0]))
        return error_set(err, STATUS_BAD_INPUT,
                         "a TWAMP-Control session keeps the dscp and size that were negotiated; "
                         "start a new run");
    spec->settings = stream;
    spec->format.reply_dscp = stream->twamp.format.reply_dscp;
    spec->probe.route.tos = (uint8_t)(stream->dscp << 2 | stream->ecn);
    spec->probe.route.pcp = stream->pcp;
    return check_sizes(&search, err) || choose_rate(&search, err) ? -1 : 0;
}

void stream_setup_release(struct stream_setup *setup)
{
    next_hop_release(&setup->hop);
    for (unsigned i = 0; i < RTE_DIM(setup->held); i++)
        if (setup->held[i] >= 0)
            close(setup->held[i]);
}

double stream_setups_total_pps(const struct stream_setup *setups, unsigned count)
{
    double total = 0;

    for (unsigned i = 0; i < count; i++)
        total += setups[i].spec.pps > 0 ? setups[i].spec.pps : INFINITY;
    return total;
}
