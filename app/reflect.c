/* `reflect`: the far end of a measurement. */
#include "base/log_queue.h"
#include "clock/host.h"
#include "command.h"
#include "procedure/interface_watch.h"
#include "procedure/power.h"
#include "procedure/reflect/reflection.h"
#include "result/json.h"
#include "view/format.h"

static void print_counters(FILE *out, const json_t *report)
{
    fprintf(out, "reflected %s packets on %s\n",
            format_value(json_at(report, "counters.reflected")).text,
            json_text_at(report, "settings.port", "?"));
    line_of_counts(out, "counters", json_at(report, "counters"), "reflected");
}

static void announce(const struct reflection *reflection)
{
    const struct reflector *reflector = &reflection->reflector;
    struct warnings *warnings = &reflection->tester->warnings;

    for (size_t i = 0; i < warnings->count; i++)
        fprintf(stderr, "ippmeter: warning: %s\n", warnings->messages[i]);
    if (*session_host_description(reflection->session_host))
        fprintf(stderr, "ippmeter: %s\n", session_host_description(reflection->session_host));
    fprintf(stderr, "ippmeter: ready on %s, UDP port %u of",
            tester_port(reflection->tester, 0)->name, reflector->settings.udp_port);
    for (unsigned i = 0; i < reflector->address_count && !reflector->any_address; i++)
        fprintf(stderr, "%s %s", i ? "," : "",
                ip_address_text(&reflector->addresses[i].address).text);
    fputs(reflector->any_address ? " any address\n" : "\n", stderr);
}

static void add_counters(json_t *sum, const json_t *more)
{
    const char *name;
    json_t *count;

    json_object_foreach (sum, name, count)
        json_integer_set(count, json_integer_value(count) +
                                    json_integer_value(json_object_get(more, name)));
}

/* Replaces *report by one of all that has been done since the start. */
static void update_report(json_t **report, const struct reflection *reflection,
                          const struct settings *settings)
{
    json_t *latest = reflection_report(reflection, settings);

    if (*report) {
        add_counters(json_at(latest, "counters"), json_at(*report, "counters"));
        json_object_set(latest, "t0", json_at(*report, "t0"));
    }
    json_decref(*report);
    *report = latest;
}

/* If the port cannot be opened, the reflection is left without a tester. */
static int reopen(struct reflection *reflection, const struct settings *settings, struct error *err)
{
    struct tester *tester = reflection->tester;
    struct port_config ports[ENGINE_MAX_PORTS];

    reflection_end(reflection);
    reflection->tester = NULL;
    tester_stop(tester);
    if (tester_start(tester, ports, tester_describe_ports(settings, ports), false, err) < 0)
        return -1;
    return reflection_begin(reflection, tester, settings, err);
}

static int serve(struct reflection *reflection, struct invocation *invocation, struct error *err)
{
    nanos_t duration = invocation->settings.duration;
    nanos_t end = duration == NANOS_UNDEFINED ? NANOS_NEVER : host_now() + duration;
    struct interface_watch watch;
    json_t *report = NULL;

    interface_watch_begin(&watch, reflection->tester, 0);
    announce(reflection);
    while (!interrupt_requested() && host_now() < end) {
        if (interface_watch_poll(&watch)) {
            fprintf(stderr, "ippmeter: warning: the interface %s has changed; reopening it\n",
                    watch.opened.name);
            update_report(&report, reflection, &invocation->settings);
            if (reopen(reflection, &invocation->settings, err) < 0) {
                json_decref(report);
                return -1;
            }
            interface_watch_begin(&watch, reflection->tester, 0);
            announce(reflection);
        }
        session_host_poll(reflection->session_host);
        tester_idle(reflection->tester);
    }

    update_report(&report, reflection, &invocation->settings);

    int status = command_emit(invocation, report, print_counters, err);
    json_decref(report);
    return status;
}

static int reflect(struct invocation *invocation, struct error *err)
{
    struct account account;
    struct reflection reflection;
    struct tester *tester = account_find(invocation->settings.user, &account, err) < 0
                                ? NULL
                                : tester_open(&invocation->settings, invocation->verbose, err);

    if (!tester)
        return -1;

    int status = reflection_begin(&reflection, tester, &invocation->settings, err);
    if (status == 0)
        status = privileges_drop(
            &account,
            power_to_reflect_on(tester_port(tester, 0),
                                session_host_has_exception_path(reflection.session_host)),
            err);
    if (status == 0)
        status = log_queue_start(err);
    if (status == 0)
        status = serve(&reflection, invocation, err);
    log_queue_stop(NANOS_NEVER);
    if (reflection.tester)
        reflection_end(&reflection);
    tester_close(tester);
    return status;
}

COMMAND(
    reflect, .order = 30, .summary = "answer TWAMP and STAMP test packets",
    .usage = "--port PORT [settings]",
    .details = "It runs until Ctrl-C or --duration, then prints its counters and exits with 0.\n",
    .examples = "ippmeter reflect --port eth1\n"
                "ippmeter reflect --port eth1 --twamp-control --key-file twamp.keys\n"
                "ippmeter reflect --port 0000:3b:00.0 --src 198.18.0.2 --allow 198.18.0.0/24\n",
    .settings = SETTINGS_REFLECT, .run = reflect)
