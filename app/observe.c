/* The `observe` command: passive TCP delay and loss (RFC 8912 section 10). */
#include <string.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "observe/observe_run.h"
#include "passive/capture/playback.h"
#include "settings/table.h"

static int check_input(const struct settings *settings, const char *capture, struct error *err)
{
    static const char *const only_live[] = {"port", "duration", "timestamps", "cpus", "eal"};

    if (!capture && !*settings->port)
        return error_set(err, STATUS_BAD_INPUT,
                         "name a capture file, - for standard input, or a port with --port");
    for (size_t i = 0; capture && i < sizeof(only_live) / sizeof(only_live[0]); i++)
        if (settings_given(settings, only_live[i]))
            return error_set(err, STATUS_BAD_INPUT,
                             "--%s is for a live port; leave it out, or leave out the capture",
                             only_live[i]);
    if (capture && strcmp(capture, "-") == 0 && isatty(STDIN_FILENO))
        return error_set(err, STATUS_BAD_INPUT,
                         "standard input is a terminal; pipe a capture in, or name a file");
    return 0;
}

/* Returns STATUS_BAD_INPUT, with err filled, where the results so far are still worth having. */
static int observe_capture(struct observe_run *run, struct error *err)
{
    struct capture *capture = capture_open(run->capture, interrupt_requested, err);
    const struct decoder_counters *decoded = &run->decoded;

    if (!capture)
        return -1;

    enum capture_step step = playback(capture, run->filter, run->observer, &run->decoded, err);

    run->stamps = "capture";
    run->resolution = capture_resolution(capture);
    run->knows_drops = capture_dropped(capture, &run->rx_dropped);
    run->complete = step == CAPTURE_END;
    capture_close(capture);
    if (decoded->unsupported > 0 && decoded->unsupported == decoded->frames)
        return error_set(err, STATUS_BAD_INPUT,
                         "link type %s is not supported; capture Ethernet, Linux cooked, raw IP, "
                         "BSD loopback or PPP",
                         link_type_text(decoded->unsupported_link_type).text);
    if (step == CAPTURE_DAMAGED && decoded->frames == 0)
        return -1;
    if (step == CAPTURE_CUT || step == CAPTURE_DAMAGED)
        warnings_add(&run->warnings, "%s; the results are of the packets before that",
                     err->message);
    return step == CAPTURE_DAMAGED ? STATUS_BAD_INPUT : STATUS_OK;
}

/* For a capture, T0 and Tf are the earliest start and the latest end of its connections. */
static void on_connection_finished(void *arg, const struct observation *observation)
{
    struct observe_run *run = arg;

    if (run->capture && (run->t0 == NANOS_UNDEFINED || observation->t0 < run->t0))
        run->t0 = observation->t0;
    if (run->capture && observation->tf > run->tf)
        run->tf = observation->tf;
    spool_write(&run->spool, observation);
}

static int observe_and_emit(struct observe_run *run, struct invocation *invocation,
                            struct error *err)
{
    const struct observer_config config = {.max_connections = run->settings->max_connections,
                                           .idle_timeout = run->settings->idle_timeout,
                                           .finished = on_connection_finished,
                                           .arg = run};

    run->observer = observer_create(&config, err);
    if (!run->observer)
        return -1;

    int status =
        run->capture ? observe_capture(run, err) : observe_live(run, invocation->verbose, err);

    run->totals = observer_finish(run->observer);
    if (status < 0 || spool_check(&run->spool, err) < 0)
        return -1;
    run->summary = observe_summary(run);
    if (observe_emit(run, invocation, err) < 0)
        return -1;
    return !run->complete && interrupt_requested() ? STATUS_INTERRUPTED : status;
}

static int observe_with(const struct settings *settings, const char *capture,
                        struct invocation *invocation, struct error *err)
{
    struct observe_run run = {.settings = settings,
                              .capture = capture,
                              .resolution = NANOS_UNDEFINED,
                              .longest_stall = NANOS_UNDEFINED,
                              .t0 = NANOS_UNDEFINED,
                              .tf = NANOS_UNDEFINED};
    int status = -1;

    if (*settings->filter && !(run.filter = filter_create(settings->filter, err)))
        return -1;
    if (spool_open(&run.spool, err) == 0) {
        status = observe_and_emit(&run, invocation, err);
        spool_close(&run.spool);
    }
    json_decref(run.summary);
    warnings_free(&run.warnings);
    filter_free(run.filter);
    return status;
}

int observe_for_run(struct invocation *invocation, struct error *err)
{
    const struct stream_settings *stream = invocation->settings.streams;
    json_t *flags = settings_to_json(&invocation->settings);
    struct settings settings;
    const char *name;
    json_t *value;
    void *next;

    json_object_foreach_safe(flags, next, name, value) if (!setting_lookup(SETTINGS_OBSERVE, name))
        json_object_del(flags, name);
    if (stream->src.version && stream->dst.version)
        value = json_sprintf("host %s and host %s", ip_address_text(&stream->src).text,
                             ip_address_text(&stream->dst).text);
    else if (stream->src.version || stream->dst.version)
        value = json_sprintf(
            "host %s", ip_address_text(stream->src.version ? &stream->src : &stream->dst).text);
    else
        value = json_string("");
    json_object_set_new(flags, "filter", value);

    int status = settings_build(
        &(struct settings_request){.group = SETTINGS_OBSERVE, .flags = flags}, &settings, err);

    json_decref(flags);
    return status < 0 ? -1 : observe_with(&settings, NULL, invocation, err);
}

static int observe(struct invocation *invocation, struct error *err)
{
    if (check_input(&invocation->settings, invocation->operand, err) < 0)
        return -1;
    return observe_with(&invocation->settings, invocation->operand, invocation, err);
}

COMMAND(observe, .order = 40,
        .summary = "measure TCP delay and loss passively, in a capture or on a port",
        .usage = "CAPTURE | --port PORT [settings]", .operand = "CAPTURE",
        .details = "CAPTURE is pcap or pcapng, plain or gzip, or - for standard input.\n"
                   "A port is a switch's mirror; a tap has two, --port and --rx-port.\n",
        .examples = "ippmeter observe trace.pcapng --filter 'tcp port 443'\n"
                    "ippmeter observe --port eth1 --duration 60s -o connections.json\n"
                    "ippmeter observe --port eth1 --rx-port eth2\n",
        .settings = SETTINGS_OBSERVE, .run = observe)
