#include "procedure/reflect/reflection.h"

#include <errno.h>
#include <unistd.h>

#include "clock/host.h"
#include "procedure/measure/context.h"
#include "result/json.h"
#include "result/result.h"

#define REPORT_FORMAT "ippmeter-reflector/1"

static void add_address(struct reflector *reflector, const struct interface *interface,
                        struct ip_address address)
{
    struct ip_prefix prefix = {address, (uint8_t)(8 * ip_address_size(&address))};

    for (unsigned i = 0; interface && i < interface->address_count; i++)
        if (ip_prefix_contains(&interface->addresses[i], &address))
            prefix.length = RTE_MIN(prefix.length, interface->addresses[i].length);
    reflector->addresses[reflector->address_count++] = prefix;
}

static void choose_addresses(struct reflector *reflector, const struct port_info *port,
                             const struct interface *interface)
{
    const struct reflector_settings *settings = &reflector->settings;
    bool has_global = false;

    for (unsigned i = 0; i < settings->address_count; i++)
        add_address(reflector, interface, settings->addresses[i]);
    if (settings->address_count > 0)
        return;
    for (unsigned i = 0; interface && i < interface->address_count; i++) {
        const struct ip_address *address = &interface->addresses[i].address;

        add_address(reflector, interface, *address);
        has_global |= address->version == 4 || address->bytes[0] != 0xfe;
    }
    if (has_global)
        return;
    add_address(reflector, NULL, benchmark_address(4, true));
    add_address(reflector, NULL, benchmark_address(6, true));
    reflector->any_address = strcmp(port->driver, "net_memif") == 0;
}

/* Returns the socket, or -1 with errno set. */
static int hold(struct reflection *reflection, const struct interface *interface,
                const struct ip_address *address)
{
    for (unsigned i = 0; i < reflection->held_count; i++)
        if (ip_address_equal(&reflection->held[i].address, address))
            return reflection->held[i].socket;

    int held =
        interface_hold_arriving_udp(interface, address, reflection->reflector.settings.udp_port);
    if (held >= 0)
        reflection->held[reflection->held_count++] = (struct held_port){*address, held};
    return held;
}

/* Lets go of the ports of addresses that the reflector no longer has. */
static void release_ports(struct reflection *reflection, const struct reflector *reflector)
{
    for (unsigned i = reflection->held_count; i-- > 0;) {
        struct held_port *held = &reflection->held[i];

        if (reflector_owns(reflector, &held->address) ||
            reflector_has_other(reflector, &held->address))
            continue;
        close(held->socket);
        *held = reflection->held[--reflection->held_count];
    }
}

static bool takes_host_addresses(const struct reflection *reflection)
{
    return tester_port(reflection->tester, 0)->kind == PORT_KERNEL &&
           reflection->reflector.settings.address_count == 0;
}

/* An address on which another program has the port stays that program's. */
static void choose_others(struct reflection *reflection, struct reflector *reflector,
                          const struct interface *interface)
{
    unsigned count = reflector->other_count =
        interface_other_addresses(interface, reflector->others, REFLECTOR_MAX_OTHERS);

    release_ports(reflection, reflector);
    reflector->other_count = 0;
    for (unsigned i = 0; i < count; i++)
        if (!reflector_owns(reflector, &reflector->others[i]) &&
            (hold(reflection, interface, &reflector->others[i]) >= 0 || errno != EADDRINUSE))
            reflector->others[reflector->other_count++] = reflector->others[i];
}

/* An address may come to the host at any time, as a virtual router's does in a failover. */
static void follow_addresses(struct reflection *reflection)
{
    struct reflector *reflector = &reflection->reflector;
    struct reflector next = {.settings = reflector->settings};
    struct interface interface;
    struct error gone;

    if (!takes_host_addresses(reflection) ||
        tester_interface(reflection->tester, 0, &interface, &gone) < 0)
        return;
    choose_addresses(&next, tester_port(reflection->tester, 0), &interface);
    choose_others(reflection, &next, &interface);
    if (next.address_count == reflector->address_count &&
        next.other_count == reflector->other_count &&
        memcmp(next.addresses, reflector->addresses,
               next.address_count * sizeof(*next.addresses)) == 0 &&
        memcmp(next.others, reflector->others, next.other_count * sizeof(*next.others)) == 0)
        return;
    for (unsigned i = 0; i < interface.address_count; i++)
        hold(reflection, &interface, &interface.addresses[i].address);
    engine_set_reflector_addresses(reflection->tester->engine, reflector, &next);
}

/* Another program on the port would answer too, and each request would get two replies. */
static int hold_port(struct reflection *reflection, const struct interface *interface,
                     const struct ip_address *address, struct error *err)
{
    uint16_t udp_port = reflection->reflector.settings.udp_port;
    int held = hold(reflection, interface, address);

    if (held >= 0)
        return 0;
    if (errno == EADDRINUSE)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "UDP port %u of %s is in use; stop that program, or choose another port "
                         "with --dst-port",
                         udp_port, ip_address_text(address).text);
    if (errno != EADDRNOTAVAIL)
        warnings_add(&reflection->tester->warnings,
                     "cannot hold UDP port %u (%s), so the kernel will also answer with ICMP "
                     "errors; use a port above 1023, or grant CAP_NET_BIND_SERVICE",
                     udp_port, strerror(errno));
    return 0;
}

static void follow_host(void *arg)
{
    struct reflection *reflection = arg;
    bool changed = route_watch_is_due(&reflection->routes, host_now());

    if (changed)
        follow_addresses(reflection);
    if (reflection->return_watch)
        return_watch_poll(reflection->return_watch, changed);
    if (changed)
        route_watch_done(&reflection->routes);
    incident_log_poll(&reflection->incidents);
}

int reflection_begin(struct reflection *reflection, struct tester *tester,
                     const struct settings *settings, struct error *err)
{
    struct reflector *reflector = &reflection->reflector;
    struct interface found;
    int known = tester_interface(tester, 0, &found, err);
    const struct interface *interface = known > 0 ? &found : NULL;

    *reflection = (struct reflection){
        .tester = tester,
        .reflector = {.settings = settings->reflector,
                      .loopback = settings->loopback,
                      .mac = tester_port(tester, 0)->mac},
        .routes = route_watch_open(tester_port(tester, 0)->kind == PORT_KERNEL),
        .began = host_now(),
        .before = tester_counts_now(tester),
    };
    if (known < 0 ||
        incident_log_open(&reflection->incidents, tester_port(tester, 0)->numa_node, err))
        return -1;
    reflector->incidents = reflection->incidents.ring;
    choose_addresses(reflector, tester_port(tester, 0), interface);
    engine_neighbours(tester->engine, 0)->any_address = reflector->any_address;
    for (unsigned i = 0; i < reflector->address_count; i++) {
        const struct ip_address *address = &reflector->addresses[i].address;

        if (tester_claim(tester, 0, interface, address) &&
            hold_port(reflection, interface, address, err))
            return -1;
    }
    if (interface && takes_host_addresses(reflection))
        choose_others(reflection, reflector, interface);
    if (interface && interface->ethernet && !reflector->loopback &&
        tester_port(tester, 0)->kind == PORT_KERNEL &&
        !(reflection->return_watch = return_watch_create(tester, interface, reflector, err)))
        return -1;
    if (session_host_begin(&reflection->session_host, tester, reflector, interface, err))
        return -1;
    if (engine_reflect(tester->engine, reflector, err))
        return -1;
    tester->on_poll = follow_host;
    tester->poll_arg = reflection;
    return 0;
}

void reflection_end(struct reflection *reflection)
{
    reflection->tester->on_poll = NULL;
    engine_stop_reflecting(reflection->tester->engine);
    session_host_free(reflection->session_host);
    reflection->session_host = NULL;
    return_watch_free(reflection->return_watch);
    reflection->return_watch = NULL;
    route_watch_close(&reflection->routes);
    incident_log_close(&reflection->incidents);
    while (reflection->held_count > 0)
        close(reflection->held[--reflection->held_count].socket);
}

json_t *reflection_report(const struct reflection *reflection, const struct settings *settings)
{
    const struct tester *tester = reflection->tester;
    const struct port_info *port = tester_port(tester, 0);
    struct tester_counts counts = tester_counts_since(tester, &reflection->before);
    json_t *addresses = json_array();

    for (unsigned i = 0; i < reflection->reflector.address_count; i++)
        json_array_append_new(
            addresses,
            json_string(ip_address_text(&reflection->reflector.addresses[i].address).text));

    json_t *report = json_pack(
        "{ss sb so so so so s{ss ss} so so so s[]}", "format", REPORT_FORMAT, "simulated",
        tester_is_simulated(tester), "t0", json_instant(reflection->began), "tf",
        json_instant(host_now()), "settings", settings_to_json(settings), "addresses", addresses,
        "timestamps", "tx",
        /* A reply cannot carry a stamp that is taken after it has left. */
        stamp_source_name(port_stamps_later(port_queue(tester->ports[0], 0)) ? STAMP_SOFTWARE
                                                                             : port->tx_source),
        "rx", stamp_source_name(port->rx_source), "clock", context_system_clock(tester), "counters",
        context_counters(&counts, COUNTER_COUNT), "control",
        session_host_json(reflection->session_host), "warnings");
    json_object_set_new(report, "path",
                        json_pack("{so so}", "changes",
                                  return_watch_changes(reflection->return_watch), "incidents",
                                  incident_log_json(&reflection->incidents)));
    if (report)
        result_add_warnings(report, &tester->warnings);
    return report;
}
