#include "ctl/print.h"

#include <string.h>

#include "result/json.h"
#include "view/format.h"
#include "view/table.h"

#define TO_THE_SECOND 19 /* characters of RFC 3339 */
#define DATE_LENGTH 11

#define VALUE(object, path) format_value(json_at(object, path)).text
#define TIME(object, path) format_time(json_at(object, path)).text

void print_id(FILE *out, const json_t *run)
{
    fprintf(out, "%s\n", VALUE(run, "id"));
}

static void print_progress(FILE *out, const json_t *progress)
{
    json_t *stream;
    size_t i;

    if (json_at(progress, "step"))
        fprintf(out, "  %s\n", json_text_at(progress, "step", ""));
    json_array_foreach (json_at(progress, "streams"), i, stream)
        fprintf(out, "  %s: sent %s, received %s, lost %s, mean delay %s\n", VALUE(stream, "name"),
                VALUE(stream, "sent"), VALUE(stream, "received"), VALUE(stream, "lost"),
                TIME(stream, "delay_ns.mean"));
}

enum outcome worst_outcome(const struct run *run)
{
    for (enum outcome outcome = OUTCOME_FAIL; outcome > OUTCOME_NONE; outcome--)
        if (run->verdicts[outcome] > 0)
            return outcome;
    return run->outcome;
}

void print_rounds(FILE *out, const json_t *run)
{
    if (json_at(run, "verdicts"))
        fprintf(out, "%s rounds: %s pass, %s fail, %s inconclusive; %s could not measure\n",
                VALUE(run, "rounds"), VALUE(run, "verdicts.pass"), VALUE(run, "verdicts.fail"),
                VALUE(run, "verdicts.inconclusive"), VALUE(run, "failed_rounds"));
}

void print_run(FILE *out, const json_t *run)
{
    fprintf(out, "run %s: %s", VALUE(run, "id"), VALUE(run, "state"));
    if (json_at(run, "latest"))
        fprintf(out, "; round %s is run %s", VALUE(run, "rounds"), VALUE(run, "latest"));
    if (json_at(run, "due") && run_from_json(run).state == RUN_QUEUED)
        fprintf(out, "; due %.*sZ", TO_THE_SECOND, json_text_at(run, "due", ""));
    fputc('\n', out);
    print_rounds(out, run);
    if (json_at(run, "error"))
        fprintf(out, "  %s\n", json_text_at(run, "error", ""));
    print_progress(out, json_at(run, "progress"));
    if (json_at(run, "result"))
        view_table(out, json_at(run, "result"));
}

void print_runs(FILE *out, const json_t *runs)
{
    json_t *run;
    size_t i;

    fprintf(out, "%6s  %-9s %-10s %-20s %-13s %s\n", "id", "state", "procedure", "started (UTC)",
            "verdict", "description");
    json_array_foreach (runs, i, run) {
        struct run typed = run_from_json(run);
        const char *verdict = outcome_name(worst_outcome(&typed));

        fprintf(out, "%6s  %-9s %-10s %-20.*s %-13s %s", VALUE(run, "id"), VALUE(run, "state"),
                VALUE(run, "procedure"), TO_THE_SECOND, json_text_at(run, "started", "-"),
                verdict ? verdict : "-", json_text_at(run, "description", "-"));
        if (json_is_true(json_at(run, "result.simulated")))
            fputs(" (simulated)", out);
        if (json_is_false(json_at(run, "result.complete")))
            fputs(" (incomplete)", out);
        if (json_at(run, "parent"))
            fprintf(out, " (round %s of run %s)", VALUE(run, "round"), VALUE(run, "parent"));
        fputc('\n', out);
    }
}

void print_ports(FILE *out, const json_t *ports)
{
    json_t *port;
    size_t i;

    json_array_foreach (ports, i, port) {
        const json_t *link = json_at(port, "link_up");
        struct line line = {out, "port", 0};

        line_add(&line, "%s", json_text_at(port, "name", "?"));
        line_add(&line, "link %s", !link ? "unknown" : json_is_true(link) ? "up" : "down");
        if (json_at(port, "speed_bps"))
            line_add(&line, "%gGbps", json_number_value(json_at(port, "speed_bps")) / 1e9);
        if (json_at(port, "timestamps"))
            line_add(&line, "stamps %s out and %s in", VALUE(port, "timestamps.tx"),
                     VALUE(port, "timestamps.rx"));
        if (json_is_true(json_at(port, "reflects")))
            line_add(&line, "reflects");
        line_end(&line);
        if (json_at(port, "error"))
            fprintf(out, "  %s\n", json_text_at(port, "error", ""));
    }
}

void print_status(FILE *out, const json_t *status)
{
    struct line clock = {out, "clock", 0}, runs = {out, "runs", 0};

    fprintf(out, "ippmeter %s, up since %.*sZ\n", VALUE(status, "version"), TO_THE_SECOND,
            json_text_at(status, "started", ""));
    print_ports(out, json_at(status, "ports"));
    if (json_is_true(json_at(status, "clock.synchronized")))
        line_add(&clock, "within %s of UTC (%s)", TIME(status, "clock.uncertainty_ns"),
                 VALUE(status, "clock.source"));
    else
        line_add(&clock, "not synchronized");
    line_end(&clock);
    line_of_counts(out, "tester", json_at(status, "tester"), "");
    line_of_counts(out, "reflector", json_at(status, "reflector.counters"), "");
    if (json_at(status, "running"))
        line_add(&runs, "run %s is running", VALUE(status, "running"));
    line_add(&runs, "%s queued", VALUE(status, "queued"));
    line_add(&runs, "%s in all", VALUE(status, "storage.runs"));
    line_end(&runs);
    print_progress(out, json_at(status, "progress"));
    if (json_at(status, "storage.error"))
        fprintf(out, "%s not stored: %s\n", VALUE(status, "storage.unsaved"),
                json_text_at(status, "storage.error", ""));
}

void print_calibrations(FILE *out, const json_t *calibrations)
{
    json_t *calibration, *stream;
    size_t i, j;

    json_array_foreach (calibrations, i, calibration) {
        fprintf(out, "%s, taken %.*sZ on %s\n", VALUE(calibration, "name"), TO_THE_SECOND,
                json_text_at(calibration, "taken", ""), json_text_at(calibration, "port", "?"));
        json_array_foreach (json_at(calibration, "streams"), j, stream)
            fprintf(out, "  %s: %s bytes, systematic error %s, e %s\n", VALUE(stream, "name"),
                    VALUE(stream, "frame_size"), TIME(stream, "systematic_error_ns"),
                    TIME(stream, "e_ns"));
    }
}

static struct short_text interval_doubt(const json_t *interval)
{
    struct short_text out = {""};

    if (json_number_at(interval, "loss_percent_at_most") >
        json_number_value(json_at(interval, "loss_percent")))
        snprintf(out.text, sizeof(out.text), "; loss up to %.24s",
                 format_percent(json_at(interval, "loss_percent_at_most")).text);
    return out;
}

void print_event(const char *type, const json_t *data)
{
    const char *start = json_text_at(data, "interval.start", "");

    if (strcmp(type, "interval") == 0 && strlen(start) > DATE_LENGTH)
        fprintf(stderr, "%.12s %s %s: sent %s, lost %s, delay min %s, mean %s, max %s%s\n",
                start + DATE_LENGTH, VALUE(data, "name"), VALUE(data, "direction"),
                VALUE(data, "interval.sent"), VALUE(data, "interval.lost"),
                TIME(data, "interval.delay_ns.min"), TIME(data, "interval.delay_ns.mean"),
                TIME(data, "interval.delay_ns.max"),
                interval_doubt(json_at(data, "interval")).text);
    else if (strcmp(type, "stream") == 0)
        fprintf(stderr, "%s%s%s begins: rate %s\n", json_text_at(data, "step", ""),
                json_at(data, "step") ? ", " : "", VALUE(data, "name"),
                VALUE(data, "settings.rate"));
    else if (strcmp(type, "round") == 0)
        fprintf(stderr, "round %s is run %s: %s, verdict %s%s\n", VALUE(data, "round"),
                VALUE(data, "id"), VALUE(data, "state"), VALUE(data, "result.verdict.outcome"),
                json_is_true(json_at(data, "result.simulated")) ? " (simulated)" : "");
    else if (strcmp(type, "gap") == 0)
        fputs("some intervals were missed here; the result has them all\n", stderr);
}
