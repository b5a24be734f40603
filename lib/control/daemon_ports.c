#include "control/daemon_ports.h"

#include <rte_ether.h>

#include "clock/host.h"
#include "port/name.h"
#include "procedure/measure/context.h"
#include "result/json.h"
#include "result/result.h"
#include "settings/table.h"

/* Between runs: how often the clock is asked, and closed ports are tried again. */
#define REFRESH_PERIOD (2 * SECOND)

static enum port_kind kind_of(const char *text)
{
    struct port_name name;
    struct error ignored;

    return port_name_parse(text, &name, &ignored) == 0 ? name.kind : PORT_VIRTUAL;
}

/* False also for a port that is no interface of the kernel's. */
static bool interface_lacks_link(const char *text)
{
    struct interface interface;
    struct port_name name;
    struct error ignored;

    return port_name_parse(text, &name, &ignored) == 0 &&
           (name.kind == PORT_KERNEL || name.kind == PORT_XDP) &&
           interface_query(name.device, &interface, &ignored) == 0 &&
           !interface_has_link(&interface);
}

static bool shares_port(const struct daemon_ports *daemon_ports)
{
    return strcmp(daemon_ports->daemon->serve.reflect_port, daemon_ports->daemon->port) == 0;
}

static bool reflects_apart(const struct daemon_ports *daemon_ports)
{
    return *daemon_ports->daemon->serve.reflect_port && !shares_port(daemon_ports);
}

/* DPDK never gives up a server's abstract socket, so such a port can be opened only once. */
static bool is_abstract_memif_server(const char *text)
{
    struct port_name name;
    struct error ignored;

    return port_name_parse(text, &name, &ignored) == 0 && strstr(name.device, "net_memif") &&
           port_name_has_arguments(&name, "role=server") &&
           !port_name_has_arguments(&name, "socket-abstract=no");
}

static int check_ports(const struct settings *daemon, struct error *err)
{
    const char *reflect = daemon->serve.reflect_port, *wrong = NULL;

    for (size_t i = 0; !*reflect && i < settings_table_size; i++)
        if (strncmp(settings_table[i].name, "reflect_", strlen("reflect_")) == 0 &&
            settings_given(daemon, settings_table[i].name))
            return error_set(err, STATUS_BAD_INPUT, "%s needs --reflect-port: where to reflect",
                             setting_flag(settings_table[i].name).text);
    if (strcmp(daemon->port, daemon->rx_port) == 0)
        wrong = "--rx-port has the same name as --port; leave it out, or give a second simulated "
                "port an option of its own, as in sim:drift=1";
    else if (*daemon->rx_port &&
             (kind_of(daemon->port) == PORT_SIM) != (kind_of(daemon->rx_port) == PORT_SIM))
        wrong = "--rx-port: a simulated port cannot be cabled to a real one; name two of a kind";
    else if (*reflect && kind_of(reflect) == PORT_SIM)
        wrong = "--reflect-port: the simulated link has a reflector of its own; give a run peer "
                "reflector instead";
    else if (*daemon->rx_port &&
             (strcmp(reflect, daemon->port) == 0 || strcmp(reflect, daemon->rx_port) == 0))
        wrong = "--reflect-port cannot be one of a pair of test ports; name a third port, or "
                "leave out --rx-port";
    else if ((is_abstract_memif_server(daemon->port) && strcmp(reflect, daemon->port) != 0) ||
             is_abstract_memif_server(daemon->rx_port))
        wrong = "the daemon reopens its ports, which a memif server survives only on a socket that "
                "is a file; add socket-abstract=no at both ends, or make this end the client";
    return wrong ? error_set(err, STATUS_BAD_INPUT, "%s", wrong) : 0;
}

/* Settings of the daemon's own leave max_frame at 0, so that a DPDK device opens without link. */
static unsigned describe(const struct daemon_ports *daemon_ports, const struct settings *settings,
                         struct port_config *ports)
{
    const struct settings *daemon = daemon_ports->daemon;
    unsigned count = tester_describe_ports(settings, ports);

    for (struct port_config *port = ports; port < ports + count; port++) {
        enum port_kind kind = kind_of(port->name);

        port->name = strcmp(port->name, daemon->port) == 0 ? daemon->port : daemon->rx_port;
        port->queues = RTE_MAX(daemon->workers / count, 1U);
        /* A client may make the frames longer while the test runs. */
        if (kind == PORT_SIM || kind == PORT_KERNEL)
            port->max_frame = 0;
        else if (port->max_frame)
            port->max_frame = RTE_MAX(port->max_frame, (unsigned)RTE_ETHER_MAX_LEN);
    }
    return count;
}

static json_t *tester_counts(const struct daemon_ports *daemon_ports)
{
    struct tester_counts now = {0};
    const char *name;
    json_t *count;

    if (daemon_ports->tests.engine)
        now = tester_counts_now(&daemon_ports->tests);

    json_t *counts = context_counters(&now, COUNTER_FIRST_OF_REFLECTOR);
    json_object_foreach (counts, name, count)
        json_integer_set(count, json_integer_value(count) + json_integer_value(json_object_get(
                                                                daemon_ports->past_counts, name)));
    return counts;
}

static void close_test_ports(struct daemon_ports *daemon_ports)
{
    json_t *counts = tester_counts(daemon_ports);

    json_decref(daemon_ports->past_counts);
    daemon_ports->past_counts = counts;
    tester_stop(&daemon_ports->tests);
}

/* Closing a reflector's port would show as loss in other appliances' results. */
bool daemon_ports_wants_to_follow_clock(const struct daemon_ports *daemon_ports)
{
    return !daemon_ports->reflection.tester && host_clock_step() != 0;
}

/* Otherwise every later result would be off by a step of the system clock. */
static int follow_clock(struct daemon_ports *daemon_ports, struct error *err)
{
    if (!daemon_ports_wants_to_follow_clock(daemon_ports))
        return 0;
    fprintf(stderr, "ippmeter: the system clock was stepped by %s; reopening the ports\n",
            nanos_text(host_clock_step()).text);
    close_test_ports(daemon_ports);
    daemon_ports->refreshed = 0;
    return host_clock_restart(err);
}

static int reopen(struct daemon_ports *daemon_ports, const struct port_config *ports,
                  unsigned count, struct error *err)
{
    struct tester *tester = &daemon_ports->tests;

    close_test_ports(daemon_ports);
    warnings_free(&tester->warnings);
    for (size_t i = 0; i < daemon_ports->warnings.count; i++)
        warnings_add(&tester->warnings, "%s", daemon_ports->warnings.messages[i]);
    memcpy(daemon_ports->opened, ports, count * sizeof(*ports));
    daemon_ports->link_has_dropped = false;
    if (tester_start(tester, ports, count, true, err) == 0)
        return 0;
    tester_stop(tester);
    daemon_ports->trouble = *err;
    return -1;
}

static bool has_same_ports(const struct daemon_ports *daemon_ports, const struct port_config *ports,
                           unsigned count)
{
    return daemon_ports->tests.port_count == count &&
           daemon_ports->opened[0].name == ports[0].name &&
           daemon_ports->opened[0].loopback == ports[0].loopback;
}

/* Reopening a DPDK device takes its link down for seconds, so that is spared where it can be. The
 * other kinds start afresh: from the run's seed, or from the interface as it is now. */
static bool can_stay_open(const struct daemon_ports *daemon_ports, const struct port_config *ports,
                          unsigned count)
{
    bool stay = has_same_ports(daemon_ports, ports, count) && !daemon_ports->link_has_dropped;

    for (unsigned i = 0; stay && i < count; i++)
        stay = ports[i].max_frame && ports[i].max_frame == daemon_ports->opened[i].max_frame &&
               ports[i].timestamps == daemon_ports->opened[i].timestamps &&
               ports[i].sends_tests == daemon_ports->opened[i].sends_tests &&
               ports[i].receives_tests == daemon_ports->opened[i].receives_tests;
    return stay;
}

static int check_links(struct daemon_ports *daemon_ports, const struct port_config *ports,
                       unsigned count, struct error *err)
{
    for (unsigned i = 0; i < count; i++)
        if (shares_port(daemon_ports) ? !port_link_up(daemon_ports->tests.ports[i])
                                      : !ports[i].loopback && interface_lacks_link(ports[i].name))
            return error_set(err, STATUS_CANNOT_MEASURE,
                             "the link of port %.200s is down; check the cable, and that both "
                             "ends are up",
                             ports[i].name);
    return 0;
}

struct tester *daemon_ports_prepare(struct daemon_ports *daemon_ports,
                                    const struct settings *settings, struct error *err)
{
    struct port_config ports[ENGINE_MAX_PORTS];
    unsigned count = describe(daemon_ports, settings, ports);

    if (check_links(daemon_ports, ports, count, err) < 0 || follow_clock(daemon_ports, err) < 0)
        return NULL;
    if (shares_port(daemon_ports))
        return &daemon_ports->tests;
    if (!can_stay_open(daemon_ports, ports, count) && reopen(daemon_ports, ports, count, err) < 0)
        return NULL;
    /* So that a seed picks the same UDP ports as it does in `run`, where it was a new link. */
    if (tester_is_simulated(&daemon_ports->tests))
        daemon_ports->tests.trials = 0;
    return &daemon_ports->tests;
}

/* Opens the daemon's own ports again, after a failure or a run that used others. */
static int come_to_rest(struct daemon_ports *daemon_ports, struct error *err)
{
    struct port_config ports[ENGINE_MAX_PORTS];
    unsigned count = describe(daemon_ports, daemon_ports->daemon, ports);

    if (has_same_ports(daemon_ports, ports, count))
        return 0;
    if (!shares_port(daemon_ports) &&
        check_links(daemon_ports, ports, count, &daemon_ports->trouble) < 0)
        return 0;
    return reopen(daemon_ports, ports, count, err);
}

static int start_reflecting(struct daemon_ports *daemon_ports, struct error *err)
{
    struct port_config port;

    if (shares_port(daemon_ports))
        return reflection_begin(&daemon_ports->reflection, &daemon_ports->tests,
                                &daemon_ports->reflector, err);
    if (tester_start(&daemon_ports->own, &port,
                     tester_describe_ports(&daemon_ports->reflector, &port), false, err) < 0)
        return -1;
    return reflection_begin(&daemon_ports->reflection, &daemon_ports->own, &daemon_ports->reflector,
                            err);
}

/* Each setting that shares its field with one of `reflect`'s stands for that one. */
static int build_reflector(struct daemon_ports *daemon_ports, struct error *err)
{
    const struct setting *end = settings_table + settings_table_size;
    const struct settings *daemon = daemon_ports->daemon;
    json_t *flags = json_object();

    for (const struct setting *ours = settings_table; ours < end; ours++)
        for (const struct setting *theirs = settings_table; theirs < end; theirs++)
            if (ours->groups & SETTINGS_SERVE && theirs->groups & SETTINGS_REFLECT &&
                ours->offset == theirs->offset && settings_given(daemon, ours->name))
                json_object_set_new(flags, theirs->name, setting_write(ours, daemon));
    json_object_set_new(flags, "port", json_string(daemon->serve.reflect_port));
    json_object_del(flags, "workers");

    int status = settings_build(&(struct settings_request){SETTINGS_REFLECT, .flags = flags},
                                &daemon_ports->reflector, err);
    json_decref(flags);
    return status;
}

static int start_lcores(struct daemon_ports *daemon_ports, bool verbose, struct error *err)
{
    const struct settings *daemon = daemon_ports->daemon;
    struct port_config ports[ENGINE_MAX_PORTS + 1];
    struct placement *placement = &daemon_ports->tests.placement;
    struct eal_config config = {
        .ports = ports,
        .port_count = describe(daemon_ports, daemon, ports),
        .workers =
            reflects_apart(daemon_ports) ? RTE_MAX(daemon->workers, 1U) + 1 : daemon->workers,
        .stats_lcores = RTE_MAX(daemon->stats_lcores, 1U),
        .cpus = daemon->cpus,
        .extra = daemon->eal,
        .extra_memory = (uint64_t)daemon_ports->reflector.reflector.max_sessions * SESSION_MEMORY,
        .telemetry = true,
        .verbose = verbose,
    };

    if (reflects_apart(daemon_ports))
        config.port_count +=
            tester_describe_ports(&daemon_ports->reflector, &ports[config.port_count]);
    if (eal_start(&config, placement, &daemon_ports->warnings, err) < 0)
        return -1;
    if (reflects_apart(daemon_ports)) {
        daemon_ports->own.placement = *placement;
        daemon_ports->own.placement.worker_count = 1;
        daemon_ports->own.placement.worker_lcores[0] =
            placement->worker_lcores[--placement->worker_count];
    }
    return 0;
}

int daemon_ports_open(struct daemon_ports *daemon_ports, const struct settings *daemon,
                      bool verbose, struct error *err)
{
    bool reflects = *daemon->serve.reflect_port;

    daemon_ports->daemon = daemon;
    daemon_ports->tests.clock_error = daemon_ports->own.clock_error = daemon->clock_error;
    if (check_ports(daemon, err) < 0 || (reflects && build_reflector(daemon_ports, err) < 0) ||
        start_lcores(daemon_ports, verbose, err) < 0)
        return -1;
    daemon_ports->tests.clock.sync = clock_sync_query(daemon->clock_error);
    return come_to_rest(daemon_ports, err) < 0 ||
                   (reflects && start_reflecting(daemon_ports, err) < 0)
               ? -1
               : 0;
}

void daemon_ports_close(struct daemon_ports *daemon_ports)
{
    if (daemon_ports->reflection.tester)
        reflection_end(&daemon_ports->reflection);
    tester_stop(&daemon_ports->own);
    tester_stop(&daemon_ports->tests);
    eal_stop();
    warnings_free(&daemon_ports->own.warnings);
    warnings_free(&daemon_ports->tests.warnings);
    warnings_free(&daemon_ports->warnings);
    json_decref(daemon_ports->past_counts);
}

void daemon_ports_tend(struct daemon_ports *daemon_ports)
{
    for (unsigned i = 0; i < daemon_ports->tests.port_count; i++)
        daemon_ports->link_has_dropped |= daemon_ports->tests.link_was_down[i];
    if (daemon_ports->own.engine)
        tester_tend(&daemon_ports->own);
    if (daemon_ports->reflection.tester)
        session_host_poll(daemon_ports->reflection.session_host);
}

static void refresh(struct daemon_ports *daemon_ports)
{
    struct error ignored;

    daemon_ports->tests.clock_error = daemon_ports->daemon->clock_error;
    follow_clock(daemon_ports, &ignored);
    come_to_rest(daemon_ports, &ignored);
    if (daemon_ports->tests.engine)
        tester_watch_afresh(&daemon_ports->tests);
    else
        daemon_ports->tests.clock.sync = clock_sync_query(daemon_ports->daemon->clock_error);
    daemon_ports->refreshed = host_now();
}

void daemon_ports_idle(struct daemon_ports *daemon_ports)
{
    daemon_ports_tend(daemon_ports);
    if (host_now() - daemon_ports->refreshed >= REFRESH_PERIOD)
        refresh(daemon_ports);
    if (daemon_ports->tests.engine) {
        tester_idle(&daemon_ports->tests);
    } else {
        host_clock_poll();
        nanos_sleep(MILLISECOND);
    }
}

uint64_t daemon_ports_speed(const struct daemon_ports *daemon_ports, const char *name)
{
    for (unsigned i = 0; i < daemon_ports->tests.port_count; i++)
        if (strcmp(daemon_ports->opened[i].name, name) == 0)
            return port_info(daemon_ports->tests.ports[i])->speed_bps;
    return 0;
}

static json_t *open_port_json(struct port *port)
{
    const struct port_info *info = port_info(port);

    return json_pack("{sb ss ss so si s{ss ss}}", "link_up", port_link_up(port), "driver",
                     info->driver, "mac", mac_address_text(&info->mac).text, "speed_bps",
                     info->speed_bps ? json_integer((json_int_t)info->speed_bps) : json_null(),
                     "max_frame", info->max_frame, "timestamps", "tx",
                     stamp_source_name(info->tx_source), "rx", stamp_source_name(info->rx_source));
}

static json_t *port_json(const struct daemon_ports *daemon_ports, const struct tester *tester,
                         const char *name)
{
    bool tests = tester == &daemon_ports->tests;
    json_t *entry = json_pack(
        "{ss sb sb sb sb so sn sn sn sn sn so?}", "name", name, "tests", tests, "reflects",
        strcmp(name, daemon_ports->daemon->serve.reflect_port) == 0, "simulated",
        kind_of(name) == PORT_SIM, "open", false, "link_up",
        tester->engine ? json_null() : json_false(), "driver", "mac", "speed_bps", "max_frame",
        "timestamps", "error", tester->engine ? NULL : json_string(daemon_ports->trouble.message));

    for (unsigned i = 0; i < tester->port_count; i++) {
        if (tests && daemon_ports->opened[i].name != name)
            continue;
        json_object_update_new(entry, open_port_json(tester->ports[i]));
        json_object_set_new(entry, "open", json_true());
    }
    return entry;
}

json_t *daemon_ports_status(struct daemon_ports *daemon_ports)
{
    const struct settings *daemon = daemon_ports->daemon;
    json_t *ports = json_pack("[o]", port_json(daemon_ports, &daemon_ports->tests, daemon->port));

    if (*daemon->rx_port)
        json_array_append_new(ports,
                              port_json(daemon_ports, &daemon_ports->tests, daemon->rx_port));
    if (reflects_apart(daemon_ports))
        json_array_append_new(
            ports, port_json(daemon_ports, &daemon_ports->own, daemon->serve.reflect_port));

    json_t *status = json_pack(
        "{so so so so? s[]}", "ports", ports, "clock", context_system_clock(&daemon_ports->tests),
        "tester", tester_counts(daemon_ports), "reflector",
        daemon_ports->reflection.tester
            ? reflection_report(&daemon_ports->reflection, &daemon_ports->reflector)
            : NULL,
        "warnings");
    if (status) {
        result_add_warnings(status, &daemon_ports->warnings);
        result_add_warnings(status, &daemon_ports->tests.warnings);
        result_add_warnings(status, &daemon_ports->own.warnings);
    }
    if (daemon_ports->reflection.tester && daemon_ports->tests.clock.step)
        json_array_append_new(
            json_at(status, "warnings"),
            json_string("the system clock was stepped, and a daemon that reflects "
                        "does not follow that; restart it"));
    return status;
}
