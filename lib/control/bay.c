#include "control/bay.h"

#include <rte_ether.h>

#include "clock/host.h"
#include "port/name.h"
#include "procedure/context.h"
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

static bool shares_port(const struct bay *bay)
{
    return strcmp(bay->daemon->serve.reflect_port, bay->daemon->port) == 0;
}

static bool reflects_apart(const struct bay *bay)
{
    return *bay->daemon->serve.reflect_port && !shares_port(bay);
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
static unsigned describe(const struct bay *bay, const struct settings *settings,
                         struct port_config *ports)
{
    const struct settings *daemon = bay->daemon;
    unsigned count = rig_describe_ports(settings, ports);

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

static json_t *tester_counts(const struct bay *bay)
{
    struct tester_counts now = {0};
    const char *name;
    json_t *count;

    if (bay->tests.engine)
        now = tester_counts_now(&bay->tests);

    json_t *counts = context_counters(&now, COUNTER_FIRST_OF_REFLECTOR);
    json_object_foreach (counts, name, count)
        json_integer_set(count, json_integer_value(count) +
                                    json_integer_value(json_object_get(bay->past_counts, name)));
    return counts;
}

static void close_test_ports(struct bay *bay)
{
    json_t *counts = tester_counts(bay);

    json_decref(bay->past_counts);
    bay->past_counts = counts;
    rig_stop(&bay->tests);
}

/* Closing a reflector's port would show as loss in other appliances' results. */
bool bay_wants_to_follow_clock(const struct bay *bay)
{
    return !bay->reflection.rig && host_clock_step() != 0;
}

/* Otherwise every later result would be off by a step of the system clock. */
static int follow_clock(struct bay *bay, struct error *err)
{
    if (!bay_wants_to_follow_clock(bay))
        return 0;
    fprintf(stderr, "ippmeter: the system clock was stepped by %s; reopening the ports\n",
            nanos_text(host_clock_step()).text);
    close_test_ports(bay);
    bay->refreshed = 0;
    return host_clock_restart(err);
}

static int reopen(struct bay *bay, const struct port_config *ports, unsigned count,
                  struct error *err)
{
    struct rig *rig = &bay->tests;

    close_test_ports(bay);
    warnings_free(&rig->warnings);
    for (size_t i = 0; i < bay->warnings.count; i++)
        warnings_add(&rig->warnings, "%s", bay->warnings.messages[i]);
    memcpy(bay->opened, ports, count * sizeof(*ports));
    bay->link_has_dropped = false;
    if (rig_start(rig, ports, count, true, err) == 0)
        return 0;
    rig_stop(rig);
    bay->trouble = *err;
    return -1;
}

static bool has_same_ports(const struct bay *bay, const struct port_config *ports, unsigned count)
{
    return bay->tests.port_count == count && bay->opened[0].name == ports[0].name &&
           bay->opened[0].loopback == ports[0].loopback;
}

/* Reopening a DPDK device takes its link down for seconds, so that is spared where it can be. The
 * other kinds start afresh: from the run's seed, or from the interface as it is now. */
static bool can_stay_open(const struct bay *bay, const struct port_config *ports, unsigned count)
{
    bool stay = has_same_ports(bay, ports, count) && !bay->link_has_dropped;

    for (unsigned i = 0; stay && i < count; i++)
        stay = ports[i].max_frame && ports[i].max_frame == bay->opened[i].max_frame &&
               ports[i].timestamps == bay->opened[i].timestamps &&
               ports[i].sends_tests == bay->opened[i].sends_tests &&
               ports[i].receives_tests == bay->opened[i].receives_tests;
    return stay;
}

static int check_links(struct bay *bay, const struct port_config *ports, unsigned count,
                       struct error *err)
{
    for (unsigned i = 0; i < count; i++)
        if (shares_port(bay) ? !port_link_up(bay->tests.ports[i])
                             : !ports[i].loopback && interface_lacks_link(ports[i].name))
            return error_set(err, STATUS_CANNOT_MEASURE,
                             "the link of port %.200s is down; check the cable, and that both "
                             "ends are up",
                             ports[i].name);
    return 0;
}

struct rig *bay_prepare(struct bay *bay, const struct settings *settings, struct error *err)
{
    struct port_config ports[ENGINE_MAX_PORTS];
    unsigned count = describe(bay, settings, ports);

    if (check_links(bay, ports, count, err) < 0 || follow_clock(bay, err) < 0)
        return NULL;
    if (shares_port(bay))
        return &bay->tests;
    if (!can_stay_open(bay, ports, count) && reopen(bay, ports, count, err) < 0)
        return NULL;
    /* So that a seed picks the same UDP ports as it does in `run`, where it was a new link. */
    if (rig_is_simulated(&bay->tests))
        bay->tests.trials = 0;
    return &bay->tests;
}

/* Opens the daemon's own ports again, after a failure or a run that used others. */
static int come_to_rest(struct bay *bay, struct error *err)
{
    struct port_config ports[ENGINE_MAX_PORTS];
    unsigned count = describe(bay, bay->daemon, ports);

    if (has_same_ports(bay, ports, count))
        return 0;
    if (!shares_port(bay) && check_links(bay, ports, count, &bay->trouble) < 0)
        return 0;
    return reopen(bay, ports, count, err);
}

static int start_reflecting(struct bay *bay, struct error *err)
{
    struct port_config port;

    if (shares_port(bay))
        return reflection_begin(&bay->reflection, &bay->tests, &bay->reflector, err);
    if (rig_start(&bay->own, &port, rig_describe_ports(&bay->reflector, &port), false, err) < 0)
        return -1;
    return reflection_begin(&bay->reflection, &bay->own, &bay->reflector, err);
}

/* Each setting that shares its field with one of `reflect`'s stands for that one. */
static int build_reflector(struct bay *bay, struct error *err)
{
    const struct setting *end = settings_table + settings_table_size;
    const struct settings *daemon = bay->daemon;
    json_t *flags = json_object();

    for (const struct setting *ours = settings_table; ours < end; ours++)
        for (const struct setting *theirs = settings_table; theirs < end; theirs++)
            if (ours->groups & SETTINGS_SERVE && theirs->groups & SETTINGS_REFLECT &&
                ours->offset == theirs->offset && settings_given(daemon, ours->name))
                json_object_set_new(flags, theirs->name, setting_write(ours, daemon));
    json_object_set_new(flags, "port", json_string(daemon->serve.reflect_port));
    json_object_del(flags, "workers");

    int status = settings_build(&(struct settings_request){SETTINGS_REFLECT, .flags = flags},
                                &bay->reflector, err);
    json_decref(flags);
    return status;
}

static int start_lcores(struct bay *bay, bool verbose, struct error *err)
{
    const struct settings *daemon = bay->daemon;
    struct port_config ports[ENGINE_MAX_PORTS + 1];
    struct placement *placement = &bay->tests.placement;
    struct eal_config config = {
        .ports = ports,
        .port_count = describe(bay, daemon, ports),
        .workers = reflects_apart(bay) ? RTE_MAX(daemon->workers, 1U) + 1 : daemon->workers,
        .stats_lcores = RTE_MAX(daemon->stats_lcores, 1U),
        .cpus = daemon->cpus,
        .extra = daemon->eal,
        .extra_memory = (uint64_t)bay->reflector.reflector.max_sessions * SESSION_MEMORY,
        .telemetry = true,
        .verbose = verbose,
    };

    if (reflects_apart(bay))
        config.port_count += rig_describe_ports(&bay->reflector, &ports[config.port_count]);
    if (eal_start(&config, placement, &bay->warnings, err) < 0)
        return -1;
    if (reflects_apart(bay)) {
        bay->own.placement = *placement;
        bay->own.placement.worker_count = 1;
        bay->own.placement.worker_lcores[0] = placement->worker_lcores[--placement->worker_count];
    }
    return 0;
}

int bay_open(struct bay *bay, const struct settings *daemon, bool verbose, struct error *err)
{
    bool reflects = *daemon->serve.reflect_port;

    bay->daemon = daemon;
    bay->tests.clock_error = bay->own.clock_error = daemon->clock_error;
    if (check_ports(daemon, err) < 0 || (reflects && build_reflector(bay, err) < 0) ||
        start_lcores(bay, verbose, err) < 0)
        return -1;
    bay->tests.clock.sync = clock_sync_query(daemon->clock_error);
    return come_to_rest(bay, err) < 0 || (reflects && start_reflecting(bay, err) < 0) ? -1 : 0;
}

void bay_close(struct bay *bay)
{
    if (bay->reflection.rig)
        reflection_end(&bay->reflection);
    rig_stop(&bay->own);
    rig_stop(&bay->tests);
    eal_stop();
    warnings_free(&bay->own.warnings);
    warnings_free(&bay->tests.warnings);
    warnings_free(&bay->warnings);
    json_decref(bay->past_counts);
}

void bay_tend(struct bay *bay)
{
    for (unsigned i = 0; i < bay->tests.port_count; i++)
        bay->link_has_dropped |= bay->tests.link_was_down[i];
    if (bay->own.engine)
        rig_tend(&bay->own);
    if (bay->reflection.rig)
        hosting_poll(bay->reflection.hosting);
}

static void refresh(struct bay *bay)
{
    struct error ignored;

    bay->tests.clock_error = bay->daemon->clock_error;
    follow_clock(bay, &ignored);
    come_to_rest(bay, &ignored);
    if (bay->tests.engine)
        rig_watch_afresh(&bay->tests);
    else
        bay->tests.clock.sync = clock_sync_query(bay->daemon->clock_error);
    bay->refreshed = host_now();
}

void bay_idle(struct bay *bay)
{
    bay_tend(bay);
    if (host_now() - bay->refreshed >= REFRESH_PERIOD)
        refresh(bay);
    if (bay->tests.engine) {
        rig_idle(&bay->tests);
    } else {
        host_clock_poll();
        nanos_sleep(MILLISECOND);
    }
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

static json_t *port_json(const struct bay *bay, const struct rig *rig, const char *name)
{
    bool tests = rig == &bay->tests;
    json_t *entry = json_pack("{ss sb sb sb sb so sn sn sn sn sn so?}", "name", name, "tests",
                              tests, "reflects", strcmp(name, bay->daemon->serve.reflect_port) == 0,
                              "simulated", kind_of(name) == PORT_SIM, "open", false, "link_up",
                              rig->engine ? json_null() : json_false(), "driver", "mac",
                              "speed_bps", "max_frame", "timestamps", "error",
                              rig->engine ? NULL : json_string(bay->trouble.message));

    for (unsigned i = 0; i < rig->port_count; i++) {
        if (tests && bay->opened[i].name != name)
            continue;
        json_object_update_new(entry, open_port_json(rig->ports[i]));
        json_object_set_new(entry, "open", json_true());
    }
    return entry;
}

json_t *bay_status(struct bay *bay)
{
    const struct settings *daemon = bay->daemon;
    json_t *ports = json_pack("[o]", port_json(bay, &bay->tests, daemon->port));

    if (*daemon->rx_port)
        json_array_append_new(ports, port_json(bay, &bay->tests, daemon->rx_port));
    if (reflects_apart(bay))
        json_array_append_new(ports, port_json(bay, &bay->own, daemon->serve.reflect_port));

    json_t *status =
        json_pack("{so so so so? s[]}", "ports", ports, "clock", context_system_clock(&bay->tests),
                  "tester", tester_counts(bay), "reflector",
                  bay->reflection.rig ? reflection_report(&bay->reflection, &bay->reflector) : NULL,
                  "warnings");
    if (status) {
        result_add_warnings(status, &bay->warnings);
        result_add_warnings(status, &bay->tests.warnings);
        result_add_warnings(status, &bay->own.warnings);
    }
    if (bay->reflection.rig && bay->tests.clock.step)
        json_array_append_new(
            json_at(status, "warnings"),
            json_string("the system clock was stepped, and a daemon that reflects "
                        "does not follow that; restart it"));
    return status;
}
