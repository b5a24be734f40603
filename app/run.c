/* `run`, and the commands that stand for it with one procedure. */
#include "base/log_queue.h"
#include "command.h"
#include "control/intervals/run_files.h"
#include "observe/observe_run.h"
#include "procedure/procedure.h"
#include "settings/check/metric.h"
#include "view/progress.h"
#include "view/table.h"
#include "view/trial_series.h"

struct watchers {
    struct progress_line line;
    struct progress_hooks hooks;
    struct run_files *files;
};

static int admit_all(void *arg, const struct settings *trial, struct error *err)
{
    (void)arg;
    (void)trial;
    (void)err;
    return 0;
}

static void open_entry(void *arg, const struct opening *opening)
{
    struct watchers *watchers = arg;

    run_files_open_entry(watchers->files, opening, watchers->hooks.step);
}

static int measure_and_emit(struct invocation *invocation, struct tester *tester, struct error *err)
{
    const char *output = invocation->output ? invocation->output_path : NULL;
    const char *series =
        *invocation->settings.series_file ? invocation->settings.series_file : NULL;
    struct watchers watchers = {.line = progress_line_begin()};
    struct daemon_hooks recording = {&watchers, admit_all, .open = open_entry};
    struct error unwritten = {STATUS_OK, ""};

    if ((output || series) && !(watchers.files = run_files_start(output, series, err)))
        return -1;
    watchers.hooks = (struct progress_hooks){.see = progress_line_show,
                                             .arg = &watchers.line,
                                             .daemon_hooks = watchers.files ? &recording : NULL};

    json_t *result = procedure_run(tester, &invocation->settings, &watchers.hooks, err);
    progress_line_clear(&watchers.line);
    if (watchers.files && run_files_finish(watchers.files, result, &unwritten) < 0)
        json_array_append_new(json_object_get(result, "warnings"), json_string(unwritten.message));

    int status = !result || command_emit(invocation, result, view_result, err)
                     ? -1
                     : (int)procedure_status(result);
    run_files_free(watchers.files, invocation->saved);
    json_decref(result);
    if (status < 0 || unwritten.status == STATUS_OK)
        return status;
    *err = unwritten;
    return -1;
}

static int run_procedure(struct invocation *invocation, struct error *err)
{
    if (settings_are_passive(&invocation->settings))
        return observe_for_run(invocation, err);

    struct tester *tester = tester_open(&invocation->settings, invocation->verbose, err);

    if (!tester)
        return -1;

    /* The result goes out first, so that no trouble in closing a device can lose it. */
    int status = log_queue_start(err) < 0 ? -1 : measure_and_emit(invocation, tester, err);
    log_queue_stop(NANOS_NEVER);
    tester_close(tester);
    return status;
}

COMMAND(run, .order = 10, .summary = "measure delay and loss",
        .usage = "[PIPELINE | HOST] [settings]",
        .details = "PIPELINE is a JSON file of settings, or the name of a shipped one.\n"
                   "HOST stands for --dst HOST --port auto.\n"
                   "Without a pipeline, the flags describe one stream.\n",
        .examples = "ippmeter run demo\n"
                    "ippmeter run --port sim:delay=1ms,loss=0.1% --rate 10000pps --duration 1s\n"
                    "ippmeter run --port eth1 --dst 198.18.0.2 --dscp EF -o result.json\n",
        .settings = SETTINGS_RUN, .run = run_procedure)

COMMAND(
    selftest, .order = 19, .summary = "check the tester and its NICs on a loop cable",
    .usage = "--port PORT [--rx-port PORT] [settings]",
    .details = "Run it first on new hardware, with a cable between the two ports, or a loop plug\n"
               "on one. It fills the line, so nothing else may be on that cable. --duration is\n"
               "each step's length, and --rate the most that a step sends, by default the line's.\n"
               "It tries frames of 64, 512 and 1518 bytes, and takes about three minutes.\n",
    .examples = "ippmeter selftest --port sim:speed=100Mbps --duration 200ms\n"
                "ippmeter selftest --port 0000:3b:00.0 --rx-port 0000:3b:00.1 -o selftest.json\n",
    .settings = SETTINGS_RUN, .procedure = "selftest", .run = run_procedure)

COMMAND(calibrate, .order = 20, .summary = "measure the tester's own error over a known link",
        .usage = "[PIPELINE] [settings]",
        .details = "Give it the settings of the measurement, with a cable in place of the path.\n"
                   "Its result is the file that --calibration takes.\n",
        .examples = "ippmeter calibrate --port sim:stamp_bias=400ns --duration 1s -o sim.json\n"
                    "ippmeter calibrate --port eth1 --rx-port eth2 --reference-delay 10ns -o "
                    "lab.json\n",
        .settings = SETTINGS_RUN, .procedure = "calibrate", .run = run_procedure)

COMMAND(y1564, .order = 25, .summary = "verify services against their SLA, after ITU-T Y.1564",
        .usage = "[PIPELINE] [settings]",
        .details =
            "Each stream is a service. It is tested alone in steps up to its cir, then at its\n"
            "eir and beyond; then all services run together for the duration.\n",
        .examples = "ippmeter y1564 business-service --step-duration 1s --duration 15s\n"
                    "ippmeter y1564 --port eth1 --dst 198.18.0.2 --cir 100Mbps --eir 20Mbps \\\n"
                    "    --max-delay 10ms --max-loss 0.01% -o service.json\n",
        .settings = SETTINGS_RUN, .procedure = "y1564", .run = run_procedure)

COMMAND(
    rfc2544, .order = 26, .summary = "benchmark a device: throughput, latency, loss, bursts",
    .usage = "[PIPELINE] [settings]",
    .details = "It overloads the path, so use it only in an isolated lab (RFC 6815). Each frame\n"
               "size is tested on its own, at rates up to --rate, by default the line's.\n",
    .examples = "ippmeter rfc2544 device-benchmark\n"
                "ippmeter rfc2544 --port eth1 --rx-port eth2 --bidirectional -o device.json\n"
                "ippmeter rfc2544 --port eth1 --rx-port eth2 --tests throughput --frame-size 64\n",
    .settings = SETTINGS_RUN, .procedure = "rfc2544", .run = run_procedure)
