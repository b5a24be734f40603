/* `ctl`: the daemon's API from a shell. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/text.h"
#include "command.h"
#include "control/api/client_settings.h"
#include "control/run/run.h"
#include "ctl/args.h"
#include "ctl/print.h"
#include "procedure/procedure.h"
#include "result/json.h"
#include "result/report/report.h"
#include "settings/pipeline.h"
#include "view/table.h"

/* One use of the command. */
struct ctl {
    struct invocation *invocation;
    struct ctl_args args;
    const struct verb *verb;
    struct api_client *client;
    const char *operand; /* the first operand, or empty */
};

struct verb {
    const char *name;
    const char *operands; /* those in brackets are optional */
    int (*run)(struct ctl *ctl, struct error *err);
    /* The HTTP request, whose path is before + operand + after. */
    const char *method;
    const char *before;
    const char *after;
    void (*print)(FILE *out, const json_t *reply); /* or NULL if nothing comes back */
    bool takes_settings;
};

/* Consumes reply. */
static int emit(struct ctl *ctl, json_t *reply, struct error *err)
{
    const struct verb *verb = ctl->verb;
    int status = !reply        ? -1
                 : verb->print ? command_emit(ctl->invocation, reply, verb->print, err)
                               : 0;

    json_decref(reply);
    return status;
}

static json_t *call(struct ctl *ctl, const json_t *body, struct error *err)
{
    const struct verb *verb = ctl->verb;

    return client_call(ctl->client, verb->method,
                       client_path(verb->before, ctl->operand, verb->after), body, err);
}

static int run_request(struct ctl *ctl, struct error *err)
{
    const json_t *body = ctl->verb->takes_settings ? ctl->args.settings : NULL;

    return emit(ctl, call(ctl, body, err), err);
}

/* A shipped pipeline runs on the daemon's ports, whichever it names itself. */
static json_t *submit(struct ctl *ctl, struct error *err)
{
    const char *name = ctl->operand;
    json_t *pipeline = !*name                   ? json_object()
                       : access(name, F_OK) < 0 ? client_settings_shipped(name)
                                                : NULL;

    if (!pipeline && !(pipeline = pipeline_load(name, err)))
        return NULL;
    job_override(pipeline, ctl->args.settings);

    json_t *run = client_call(ctl->client, "POST", client_path("/runs", "", ""), pipeline, err);
    json_decref(pipeline);
    return run;
}

static int start(struct ctl *ctl, struct error *err)
{
    return emit(ctl, submit(ctl, err), err);
}

/* The exit status of a run that repeats: any bad round outweighs status, that of the last. */
static int status_of_rounds(const struct run *run, int status)
{
    if (run->state == RUN_STOPPED)
        return STATUS_INTERRUPTED;
    if (worst_outcome(run) == OUTCOME_FAIL)
        return STATUS_SLA_FAILED;
    if (run->failed_rounds > 0)
        return STATUS_CANNOT_MEASURE;
    return worst_outcome(run) == OUTCOME_INCONCLUSIVE ? STATUS_INCONCLUSIVE : status;
}

/* Consumes reply, a run. Shows its result as `ippmeter run` would, with the same exit status. */
static int show_ended_run(struct ctl *ctl, json_t *reply, struct error *err)
{
    struct run run = run_from_json(reply);
    int status = -1;

    if (!reply)
        return -1;
    if (!run.result || command_emit(ctl->invocation, run.result, view_table, err) == 0) {
        if (!run.result || run.error)
            error_set(err, run.state == RUN_STOPPED ? STATUS_INTERRUPTED : STATUS_CANNOT_MEASURE,
                      "run %s (%s): %s", json_text_at(reply, "id", "?"),
                      json_text_at(reply, "state", ""), run.error ? run.error : "it has no result");
        else
            status = (int)procedure_status(run.result);
        print_rounds(stderr, reply);
        if (run.latest && status < 0)
            err->status = (enum status)status_of_rounds(&run, (int)err->status);
        else if (run.latest)
            status = status_of_rounds(&run, status);
    }
    json_decref(reply);
    return status;
}

static int follow(struct ctl *ctl, const char *id, bool started_here, struct error *err)
{
    if (client_follow(ctl->client, client_path("/runs/", id, "/events"), print_event, err) < 0)
        return -1;

    bool stop = interrupt_requested();
    if (stop && (!started_here || interrupt_was_hangup()))
        return error_set(err, STATUS_INTERRUPTED, "run %s goes on; 'ippmeter ctl stop %s' ends it",
                         id, id);
    return show_ended_run(ctl,
                          client_call(ctl->client, stop ? "POST" : "GET",
                                      client_path("/runs/", id, stop ? "/stop" : ""), NULL, err),
                          err);
}

static int watch(struct ctl *ctl, struct error *err)
{
    return follow(ctl, ctl->operand, false, err);
}

static int start_and_watch(struct ctl *ctl, struct error *err)
{
    json_t *run = submit(ctl, err);
    const char *id = json_text_at(run, "id", "");

    if (!run)
        return -1;
    fprintf(stderr, "ippmeter: run %s\n", id);

    int status = follow(ctl, id, true, err);
    json_decref(run);
    return status;
}

static int report(struct ctl *ctl, struct error *err)
{
    struct invocation *invocation = ctl->invocation;
    const char *path = invocation->output_path;
    enum report_format format = REPORT_HTML;
    static const char *const queries[] = {[REPORT_HTML] = "/report",
                                          [REPORT_JUNIT] = "/report?format=xml",
                                          [REPORT_CSV] = "/report?format=csv"};

    if (!path || (invocation->output && report_format_of(path, &format, err) < 0))
        return error_set(err, STATUS_BAD_INPUT,
                         "say where the report goes with -o FILE, ending in .html, .xml or .csv");

    char *text =
        client_fetch(ctl->client, client_path("/runs/", ctl->operand, queries[format]), err);
    FILE *out = !text                ? NULL
                : invocation->output ? output_file_stream(invocation->output, err)
                                     : stdout;

    if (out)
        fputs(text, out);
    free(text);
    return !out ? -1 : invocation->output ? output_file_commit(invocation->output, err) : 0;
}

static int save_calibration(struct ctl *ctl, struct error *err)
{
    json_t *body = json_pack("{ss}", "run", ctl->args.words[2]);
    int status = emit(ctl, call(ctl, body, err), err);

    json_decref(body);
    return status;
}

#define REQUEST(...) run_request, __VA_ARGS__, false

static const struct verb verbs[] = {
    {"status", "", REQUEST("GET", "/status", "", print_status)},
    {"ports", "", REQUEST("GET", "/ports", "", print_ports)},
    {"runs", "", REQUEST("GET", "/runs", "", print_runs)},
    {"run", "[PIPELINE]", start_and_watch, .takes_settings = true},
    {"start", "[PIPELINE]", start, .print = print_id, .takes_settings = true},
    {"watch", "ID", .run = watch},
    {"show", "ID", REQUEST("GET", "/runs/", "", print_run)},
    {"result", "ID", REQUEST("GET", "/runs/", "/result", view_table)},
    {"report", "ID", .run = report},
    {"change", "ID", run_request, "PATCH", "/runs/", "", print_run, true},
    {"stop", "ID", REQUEST("POST", "/runs/", "/stop", print_run)},
    {"delete", "ID", REQUEST("DELETE", "/runs/", "", NULL)},
    {"calibrations", "", REQUEST("GET", "/calibrations", "", print_calibrations)},
    {"calibration", "NAME", REQUEST("GET", "/calibrations/", "", view_table)},
    {"save-calibration", "NAME ID", save_calibration, "PUT", "/calibrations/", "", NULL, false},
    {"delete-calibration", "NAME", REQUEST("DELETE", "/calibrations/", "", NULL)},
};

static int check_usage(const struct verb *verb, const struct ctl_args *args, struct error *err)
{
    unsigned most = (*verb->operands != '\0') + (strchr(verb->operands, ' ') != NULL);
    unsigned least = *verb->operands == '[' ? 0 : most, given = args->word_count - 1;

    if (given < least || given > most ||
        (json_object_size(args->settings) > 0 && !verb->takes_settings))
        return error_set(err, STATUS_BAD_INPUT, "usage: ippmeter ctl %s %s%s", verb->name,
                         verb->operands, verb->takes_settings ? " [settings]" : "");
    return 0;
}

static int find_verb(struct ctl *ctl, struct error *err)
{
    const struct ctl_args *args = &ctl->args;
    struct suggestion suggestion = {.typed = args->word_count ? args->words[0] : "status"};

    if (args->word_count == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "say what to do, as in 'ippmeter ctl status'; see 'ippmeter ctl --help'");
    for (const struct verb *verb = verbs; verb < verbs + RTE_DIM(verbs); verb++) {
        if (strcmp(verb->name, args->words[0]) == 0) {
            ctl->verb = verb;
            ctl->operand = args->word_count > 1 ? args->words[1] : "";
            return check_usage(verb, args, err);
        }
        suggestion_offer(&suggestion, verb->name);
    }
    if (suggestion.nearest)
        return error_set(err, STATUS_BAD_INPUT, "ctl has no '%.80s'; did you mean '%s'?",
                         suggestion.typed, suggestion.nearest);
    return error_set(err, STATUS_BAD_INPUT, "ctl has no '%.80s'; see 'ippmeter ctl --help'",
                     suggestion.typed);
}

static int control(struct invocation *invocation, struct error *err)
{
    struct ctl ctl = {.invocation = invocation};
    int status = -1;

    if (ctl_args_read(invocation->arguments, &ctl.args, err) == 0 && find_verb(&ctl, err) == 0 &&
        (ctl.client = client_open(&ctl.args.address, err)))
        status = ctl.verb->run(&ctl, err);
    client_close(ctl.client);
    json_decref(ctl.args.settings);
    return status;
}

COMMAND(
    ctl, .order = 61, .summary = "start, watch and change the tests of a daemon",
    .usage = "VERB [operands] [settings]",
    .details =
        "Verbs:\n"
        "  status, ports, runs       the appliance, and its runs\n"
        "  run [PIPELINE]            start and watch; Ctrl-C stops the run\n"
        "  start [PIPELINE]          queue a run, and print its ID\n"
        "  watch ID                  show its intervals, then its result, with run's exit status\n"
        "  show ID, result ID        its state and result; the result alone\n"
        "  report ID -o FILE         its report, as .html, .xml or .csv\n"
        "  change ID [--name NAME]   change rate, frame size, DSCP or limits, of one stream or "
        "all\n"
        "  stop ID, delete ID        end it and keep its result; remove it\n"
        "  calibrations              list the stored calibrations\n"
        "  calibration NAME          show one\n"
        "  save-calibration NAME ID  keep a run of calibrate under a name\n"
        "  delete-calibration NAME   remove one\n"
        "\n"
        "run and start take the settings of 'ippmeter run', and:\n"
        "  --every TIME              run again and again, this long from start to start\n"
        "  --times N                 with --every: end after this many rounds\n"
        "  --endless                 send until stopped, with a result each --duration\n"
        "  --save-as NAME            with --procedure calibrate: keep the calibration\n"
        "\n"
        "Which daemon (by default your own, else the system's):\n"
        "  --socket FILE             its Unix socket\n"
        "  --state-dir FOLDER        or the folder that holds api.sock\n"
        "  --url URL                 or its address, with --token-file FILE\n"
        "  --ca-file FILE            the certificate to trust there\n",
    .examples = "ippmeter ctl run demo\n"
                "ippmeter ctl start --dst 198.18.0.2 --endless --max-loss 0.1%\n"
                "ippmeter ctl change 7 --rate 2000pps\n"
                "ippmeter ctl status --url https://lab1:8620 --token-file token\n",
    .own_arguments = true, .run = control)
