#include "control/daemon_ports.h"

#include <rte_ether.h>

#include "clock/host.h"
#include "port/name.h"
#include "procedure/measure/context.h"
#include "procedure/power.h"
#include "result/json.h"
#include "result/result.h"
#include "settings/table.h"

/* Between runs: how often the clock's state is read, and closed ports are tried again. */
#define REFRESH_PERIOD (2 * SECOND)

/* How long the reflector must have had no request before it is interrupted to follow the clock. */
#define REFLECTOR_QUIET (2 * SECOND)
#define COUNT_PERIOD (100 * MILLISECOND)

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

static bool reflects_on_test_port(const struct daemon_ports *ports)
{
    return strcmp(ports->daemon->serve.reflect_port, ports->daemon->port) == 0;
}

static bool reflects_on_own_port(const struct daemon_ports *ports)
{
    return *ports->daemon->serve.reflect_port && !reflects_on_test_port(ports);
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

/* Fills configs for a run's settings or the daemon's, and returns their number. The daemon's
 * settings leave max_frame at 0, which lets a DPDK device open while its link is down. */
static unsigned describe_ports(const struct daemon_ports *ports, const struct settings *settings,
                               struct port_config *configs)
{
    const struct settings *daemon = ports->daemon;
    unsigned count = tester_describe_ports(settings, configs);

    for (struct port_config *port = configs; port < configs + count; port++) {
        enum port_kind kind = kind_of(port->name);

        port->name = strcmp(port->name, daemon->port) == 0 ? daemon->port : daemon->rx_port;
        port->queues = RTE_MAX(daemon->workers / count, 1U);
        port->link_speed_bps = tester_forced_speed(daemon);
        port->fec = daemon->fec;
        /* It may come to reflect. */
        port->tagged |= kind == PORT_KERNEL && reflects_on_test_port(ports);
        /* A client may make the frames longer while the test runs. */
        if (kind == PORT_SIM || kind == PORT_KERNEL)
            port->max_frame = 0;
        else if (port->max_frame)
            port->max_frame = RTE_MAX(port->max_frame, (unsigned)RTE_ETHER_MAX_LEN);
    }
    return count;
}

static json_t *tester_counts(const struct daemon_ports *ports)
{
    struct tester_counts now = {0};
    const char *name;
    json_t *count;

    if (ports->tests.engine)
        now = tester_counts_now(&ports->tests);

    json_t *counts = context_counters(&now, COUNTER_FIRST_OF_REFLECTOR);
    json_object_foreach (counts, name, count)
        json_integer_set(count, json_integer_value(count) + json_integer_value(json_object_get(
                                                                ports->closed_counts, name)));
    return counts;
}

static void close_test_ports(struct daemon_ports *ports)
{
    json_t *counts = tester_counts(ports);

    json_decref(ports->closed_counts);
    ports->closed_counts = counts;
    tester_stop(&ports->tests);
}

static void stop_reflecting(struct daemon_ports *ports)
{
    if (ports->reflection.tester)
        reflection_end(&ports->reflection);
    ports->reflection.tester = NULL;
    ports->reflector_interface = (struct interface_watch){0};
    tester_stop(&ports->reflector_tester);
}

/* To close the port of a reflector that is in use would show as loss in its clients' results. */
static bool reflector_can_pause(const struct daemon_ports *ports)
{
    return !ports->reflection.tester ||
           (host_now() - ports->last_reflected > REFLECTOR_QUIET &&
            !is_abstract_memif_server(ports->daemon->serve.reflect_port));
}

bool daemon_ports_need_clock_restart(const struct daemon_ports *ports)
{
    return host_clock_step() != 0 && reflector_can_pause(ports);
}

bool daemon_ports_have_changed(const struct daemon_ports *ports)
{
    bool changed = ports->reflector_interface.changed;

    for (unsigned i = 0; i < ports->tests.port_count; i++)
        changed |= ports->test_interfaces[i].changed;
    return changed;
}

/* After a step of the system clock, closes all ports and restarts the host clock. Otherwise
 * the times in every later result would be off by that step. */
static int follow_clock(struct daemon_ports *ports, struct error *err)
{
    if (!daemon_ports_need_clock_restart(ports))
        return 0;
    fprintf(stderr, "ippmeter: the system clock was stepped by %s; reopening the ports\n",
            nanos_text(host_clock_step()).text);
    stop_reflecting(ports);
    close_test_ports(ports);
    ports->refreshed = ports->counted = 0;
    return host_clock_restart(err);
}

static void close_changed_ports(struct daemon_ports *ports)
{
    bool tests_changed = false;

    for (unsigned i = 0; i < ports->tests.port_count; i++) {
        if (ports->test_interfaces[i].changed)
            fprintf(stderr, "ippmeter: warning: the interface %s has changed; reopening it\n",
                    ports->test_interfaces[i].opened.name);
        tests_changed |= ports->test_interfaces[i].changed;
    }
    if (ports->reflector_interface.changed)
        fprintf(stderr, "ippmeter: warning: the interface %s has changed; reopening it\n",
                ports->reflector_interface.opened.name);
    if (ports->reflector_interface.changed || (tests_changed && reflects_on_test_port(ports)))
        stop_reflecting(ports);
    if (tests_changed)
        close_test_ports(ports);
}

static int reopen(struct daemon_ports *ports, const struct port_config *configs, unsigned count,
                  struct error *err)
{
    struct tester *tester = &ports->tests;

    close_test_ports(ports);
    warnings_free(&tester->warnings);
    for (size_t i = 0; i < ports->warnings.count; i++)
        warnings_add(&tester->warnings, "%s", ports->warnings.messages[i]);
    memcpy(ports->opened, configs, count * sizeof(*configs));
    ports->link_has_dropped = false;
    if (tester_start(tester, configs, count, true, err) == 0) {
        for (unsigned i = 0; i < count; i++)
            interface_watch_begin(&ports->test_interfaces[i], tester, i);
        return 0;
    }
    tester_stop(tester);
    ports->open_error = *err;
    return -1;
}

static bool has_same_ports(const struct daemon_ports *ports, const struct port_config *configs,
                           unsigned count)
{
    return ports->tests.port_count == count && ports->opened[0].name == configs[0].name &&
           ports->opened[0].loopback == configs[0].loopback;
}

/* Reopening a DPDK device takes its link down for seconds, so it stays open if its
 * configuration is the same. Simulated and kernel ports (max_frame 0) are reopened for each run, to
 * start from the run's seed or from the interface's present state. */
static bool can_stay_open(const struct daemon_ports *ports, const struct port_config *configs,
                          unsigned count)
{
    bool stay = has_same_ports(ports, configs, count) && !ports->link_has_dropped;

    for (unsigned i = 0; stay && i < count; i++)
        stay = configs[i].max_frame && configs[i].max_frame == ports->opened[i].max_frame &&
               configs[i].timestamps == ports->opened[i].timestamps &&
               configs[i].sends_tests == ports->opened[i].sends_tests &&
               configs[i].receives_tests == ports->opened[i].receives_tests;
    return stay;
}

static int check_links(struct daemon_ports *ports, const struct port_config *configs,
                       unsigned count, struct error *err)
{
    for (unsigned i = 0; i < count; i++)
        if (reflects_on_test_port(ports)
                ? !port_link_up(ports->tests.ports[i])
                : !configs[i].loopback && interface_lacks_link(configs[i].name))
            return error_set(err, STATUS_CANNOT_MEASURE,
                             "the link of port %.200s is down; check the cable, and that both "
                             "ends are up",
                             configs[i].name);
    return 0;
}

/* Opens the daemon's own ports again, after a failure or a run that used others. */
static int restore_default_ports(struct daemon_ports *ports, struct error *err)
{
    struct port_config configs[ENGINE_MAX_PORTS];
    unsigned count = describe_ports(ports, ports->daemon, configs);

    if (has_same_ports(ports, configs, count))
        return 0;
    if (!reflects_on_test_port(ports) && check_links(ports, configs, count, &ports->open_error) < 0)
        return 0;
    return reopen(ports, configs, count, err);
}

static int start_reflecting(struct daemon_ports *ports, struct error *err)
{
    struct port_config port;

    if (reflects_on_test_port(ports))
        return reflection_begin(&ports->reflection, &ports->tests, &ports->reflector, err);
    if (tester_start(&ports->reflector_tester, &port,
                     tester_describe_ports(&ports->reflector, &port), false, err) < 0)
        return -1;
    return reflection_begin(&ports->reflection, &ports->reflector_tester, &ports->reflector, err);
}

/* Starts the reflector, if there is to be one and it is not running. */
static int restore_reflector(struct daemon_ports *ports, struct error *err)
{
    if (!*ports->daemon->serve.reflect_port || ports->reflection.tester)
        return 0;
    if (reflects_on_test_port(ports) && restore_default_ports(ports, err) < 0)
        return -1;
    if (start_reflecting(ports, err) < 0) {
        stop_reflecting(ports);
        ports->open_error = *err;
        return -1;
    }
    if (reflects_on_own_port(ports))
        interface_watch_begin(&ports->reflector_interface, &ports->reflector_tester, 0);
    ports->reflected = ports->last_reflected = 0;
    return 0;
}

struct tester *daemon_ports_prepare(struct daemon_ports *ports, const struct settings *settings,
                                    struct error *err)
{
    struct port_config configs[ENGINE_MAX_PORTS];
    unsigned count = describe_ports(ports, settings, configs);

    close_changed_ports(ports);
    if (follow_clock(ports, err) < 0 ||
        (restore_reflector(ports, err) < 0 && reflects_on_test_port(ports)) ||
        check_links(ports, configs, count, err) < 0)
        return NULL;
    if (reflects_on_test_port(ports))
        return &ports->tests;
    if (!can_stay_open(ports, configs, count) && reopen(ports, configs, count, err) < 0)
        return NULL;
    /* UDP ports depend on the seed and the count of trials, which `ippmeter run` starts at 0. */
    if (tester_is_simulated(&ports->tests))
        ports->tests.trials = 0;
    return &ports->tests;
}

/* Builds the settings of `reflect` from those of `serve`. A row of each is the same setting if both
 * have the same offset in struct settings, as --reflect-src and --src do. */
static int build_reflector(struct daemon_ports *ports, struct error *err)
{
    const struct setting *end = settings_table + settings_table_size;
    const struct settings *daemon = ports->daemon;
    json_t *flags = json_object();

    for (const struct setting *serve_row = settings_table; serve_row < end; serve_row++)
        for (const struct setting *reflect_row = settings_table; reflect_row < end; reflect_row++)
            if (serve_row->groups & SETTINGS_SERVE && reflect_row->groups & SETTINGS_REFLECT &&
                serve_row->offset == reflect_row->offset && settings_given(daemon, serve_row->name))
                json_object_set_new(flags, reflect_row->name, setting_write(serve_row, daemon));
    json_object_set_new(flags, "port", json_string(daemon->serve.reflect_port));
    json_object_del(flags, "workers");

    int status = settings_build(&(struct settings_request){SETTINGS_REFLECT, .flags = flags},
                                &ports->reflector, err);
    json_decref(flags);
    return status;
}

static int start_lcores(struct daemon_ports *ports, bool verbose, struct error *err)
{
    const struct settings *daemon = ports->daemon;
    struct port_config configs[ENGINE_MAX_PORTS + 1];
    struct placement *placement = &ports->tests.placement;
    struct eal_config config = {
        .ports = configs,
        .port_count = describe_ports(ports, daemon, configs),
        .workers = reflects_on_own_port(ports) ? RTE_MAX(daemon->workers, 1U) + 1 : daemon->workers,
        .stats_lcores = RTE_MAX(daemon->stats_lcores, 1U),
        .cpus = daemon->cpus,
        .extra = daemon->eal,
        .extra_memory = (uint64_t)ports->reflector.reflector.max_sessions * SESSION_MEMORY,
        .telemetry = true,
        .verbose = verbose,
    };

    if (reflects_on_own_port(ports))
        config.port_count += tester_describe_ports(&ports->reflector, &configs[config.port_count]);
    if (eal_start(&config, placement, &ports->warnings, err) < 0)
        return -1;
    if (reflects_on_own_port(ports)) {
        ports->reflector_tester.placement = *placement;
        ports->reflector_tester.placement.worker_count = 1;
        ports->reflector_tester.placement.worker_lcores[0] =
            placement->worker_lcores[--placement->worker_count];
    }
    return 0;
}

int daemon_ports_open(struct daemon_ports *ports, const struct settings *daemon, bool verbose,
                      struct error *err)
{
    bool reflects = *daemon->serve.reflect_port;

    ports->daemon = daemon;
    ports->tests.clock_error = ports->reflector_tester.clock_error = daemon->clock_error;
    if (check_ports(daemon, err) < 0 || (reflects && build_reflector(ports, err) < 0) ||
        start_lcores(ports, verbose, err) < 0)
        return -1;
    ports->tests.watch.clock.sync = clock_sync_query(daemon->clock_error);
    if (restore_default_ports(ports, err) < 0)
        return -1;
    return restore_reflector(ports, err);
}

uint64_t daemon_ports_power(const struct daemon_ports *ports)
{
    return power_to_test_on(ports->daemon->port) | power_to_test_on(ports->daemon->rx_port) |
           power_to_test_on(ports->daemon->serve.reflect_port);
}

void daemon_ports_close(struct daemon_ports *ports)
{
    stop_reflecting(ports);
    tester_stop(&ports->tests);
    eal_stop();
    warnings_free(&ports->reflector_tester.warnings);
    warnings_free(&ports->tests.warnings);
    warnings_free(&ports->warnings);
    json_decref(ports->closed_counts);
}

static void note_requests(struct daemon_ports *ports)
{
    if (host_now() - ports->counted < COUNT_PERIOD)
        return;

    uint64_t reflected = engine_counter(ports->reflection.tester->engine, COUNTER_REFLECTED);
    ports->counted = host_now();
    if (reflected != ports->reflected)
        ports->last_reflected = ports->counted;
    ports->reflected = reflected;
}

void daemon_ports_poll(struct daemon_ports *ports)
{
    for (unsigned i = 0; i < ports->tests.port_count; i++) {
        ports->link_has_dropped |= ports->tests.watch.link_was_down[i];
        interface_watch_poll(&ports->test_interfaces[i]);
    }
    interface_watch_poll(&ports->reflector_interface);
    if (ports->reflection.tester)
        note_requests(ports);
    if (ports->reflector_tester.engine)
        tester_poll(&ports->reflector_tester);
    if (ports->reflection.tester)
        session_host_poll(ports->reflection.session_host);
}

static void refresh(struct daemon_ports *ports)
{
    struct error ignored;

    ports->tests.clock_error = ports->daemon->clock_error;
    close_changed_ports(ports);
    follow_clock(ports, &ignored);
    restore_reflector(ports, &ignored);
    restore_default_ports(ports, &ignored);
    if (ports->tests.engine)
        tester_watch_afresh(&ports->tests);
    else
        ports->tests.watch.clock.sync = clock_sync_query(ports->daemon->clock_error);
    ports->refreshed = host_now();
}

void daemon_ports_idle(struct daemon_ports *ports)
{
    daemon_ports_poll(ports);
    if (host_now() - ports->refreshed >= REFRESH_PERIOD)
        refresh(ports);
    if (ports->tests.engine) {
        tester_idle(&ports->tests);
    } else {
        host_clock_poll();
        nanos_sleep(MILLISECOND);
    }
}

uint64_t daemon_ports_speed(const struct daemon_ports *ports, const char *name)
{
    for (unsigned i = 0; i < ports->tests.port_count; i++)
        if (strcmp(ports->opened[i].name, name) == 0)
            return port_info(ports->tests.ports[i])->speed_bps;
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

static json_t *port_json(const struct daemon_ports *ports, const struct tester *tester,
                         const char *name)
{
    bool tests = tester == &ports->tests;
    json_t *entry = json_pack(
        "{ss sb sb sb sb so sn sn sn sn sn so?}", "name", name, "tests", tests, "reflects",
        strcmp(name, ports->daemon->serve.reflect_port) == 0, "simulated",
        kind_of(name) == PORT_SIM, "open", false, "link_up",
        tester->engine ? json_null() : json_false(), "driver", "mac", "speed_bps", "max_frame",
        "timestamps", "error", tester->engine ? NULL : json_string(ports->open_error.message));

    for (unsigned i = 0; i < tester->port_count; i++) {
        if (tests && ports->opened[i].name != name)
            continue;
        json_object_update_new(entry, open_port_json(tester->ports[i]));
        json_object_set_new(entry, "open", json_true());
    }
    return entry;
}

json_t *daemon_ports_status(struct daemon_ports *ports)
{
    const struct settings *daemon = ports->daemon;
    json_t *list = json_pack("[o]", port_json(ports, &ports->tests, daemon->port));

    if (*daemon->rx_port)
        json_array_append_new(list, port_json(ports, &ports->tests, daemon->rx_port));
    if (reflects_on_own_port(ports))
        json_array_append_new(
            list, port_json(ports, &ports->reflector_tester, daemon->serve.reflect_port));

    json_t *status = json_pack(
        "{so so so so? s[]}", "ports", list, "clock", context_system_clock(&ports->tests), "tester",
        tester_counts(ports), "reflector",
        ports->reflection.tester ? reflection_report(&ports->reflection, &ports->reflector) : NULL,
        "warnings");
    if (status) {
        result_add_warnings(status, &ports->warnings);
        result_add_warnings(status, &ports->tests.warnings);
        result_add_warnings(status, &ports->reflector_tester.warnings);
    }
    if (ports->reflection.tester && ports->tests.watch.clock.step)
        json_array_append_new(
            json_at(status, "warnings"),
            json_string("the system clock was stepped; tests follow that once the reflector has "
                        "had no request for 2s, or after a restart"));
    return status;
}
