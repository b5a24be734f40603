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

/* Another program on the port would answer too, and each request would get two replies. */
static int hold_port(struct reflection *reflection, const struct interface *interface,
                     const struct ip_address *address, struct error *err)
{
    uint16_t udp_port = reflection->reflector.settings.udp_port;
    int held = interface_hold_udp_port(interface, address, udp_port);

    if (held >= 0)
        reflection->held[reflection->held_count++] = held;
    else if (errno == EADDRINUSE)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "UDP port %u of %s is in use; stop that program, or choose another port "
                         "with --dst-port",
                         udp_port, ip_address_text(address).text);
    else if (errno != EADDRNOTAVAIL)
        warnings_add(&reflection->tester->warnings,
                     "cannot hold UDP port %u (%s), so the kernel will also answer with ICMP "
                     "errors; use a port above 1023, or grant CAP_NET_BIND_SERVICE",
                     udp_port, strerror(errno));
    return 0;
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
        .began = host_now(),
        .before = tester_counts_now(tester),
    };
    if (known < 0)
        return -1;
    choose_addresses(reflector, tester_port(tester, 0), interface);
    engine_neighbours(tester->engine, 0)->any_address = reflector->any_address;
    for (unsigned i = 0; i < reflector->address_count; i++) {
        const struct ip_address *address = &reflector->addresses[i].address;

        if (tester_claim(tester, 0, interface, address) &&
            hold_port(reflection, interface, address, err))
            return -1;
    }
    if (session_host_begin(&reflection->session_host, tester, reflector, interface, err))
        return -1;
    return engine_reflect(tester->engine, reflector, err);
}

void reflection_end(struct reflection *reflection)
{
    engine_stop_reflecting(reflection->tester->engine);
    session_host_free(reflection->session_host);
    reflection->session_host = NULL;
    while (reflection->held_count > 0)
        close(reflection->held[--reflection->held_count]);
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
    if (report)
        result_add_warnings(report, &tester->warnings);
    return report;
}
