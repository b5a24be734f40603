#include "view/trial_series.h"

#include <string.h>

#include "result/report/parts.h"
#include "view/parts.h"
#include "view/table.h"

#define NAME_WIDTH 24

/* A name that is too long for its column gets a line of its own. */
static void put_name(FILE *out, const char *indent, const char *name)
{
    int width = NAME_WIDTH - (int)strlen(indent);

    if ((int)strlen(name) > width)
        fprintf(out, "%s%s\n%*s", indent, name, NAME_WIDTH, "");
    else
        fprintf(out, "%s%-*s", indent, width, name);
}

static void view_step(FILE *out, const json_t *step)
{
    const json_t *streams = json_at(step, "streams"), *stream;
    bool several = json_array_size(streams) > 1;
    const char *outcome = json_text_at(step, "verdict.outcome", "-");
    size_t index;

    put_name(out, "", json_text_at(step, "name", "-"));
    if (several)
        fprintf(out, "%*s %s\n", 5 * 12, "", outcome);
    json_array_foreach (streams, index, stream) {
        const json_t *figures = result_main_figures(stream);

        if (several)
            put_name(out, "  ", json_text_at(stream, "name", "-"));
        fprintf(out, " %11s %11s %11s %11s %11s%s%s\n",
                report_quantity(stream, "information_rate.offered_bps", UNIT_BPS).text,
                report_quantity(stream, "information_rate.received_bps", UNIT_BPS).text,
                report_quantity(figures, "loss_percent", UNIT_PERCENT).text,
                report_quantity(figures, "delay_ns.mean", UNIT_NS).text,
                report_quantity(figures, "delay_ns.max", UNIT_NS).text, several ? "" : " ",
                several ? "" : outcome);
    }
}

static void view_steps(FILE *out, const json_t *steps)
{
    const json_t *step;
    size_t index;

    fprintf(out, "\n%-*s %11s %11s %11s %11s %11s\n", NAME_WIDTH, "step", "offered", "received",
            "loss", "mean delay", "max delay");
    json_array_foreach (steps, index, step) {
        view_step(out, step);
        view_doubts(out, NULL,
                    report_doubts(NULL, step, NULL, 0, DOUBTS_OF_TESTER | DOUBTS_OF_PACKETS).text);
    }
    json_array_foreach (steps, index, step) {
        if (!json_at(step, "service"))
            view_checks(out, step);
    }
}

static const char *limit_of(const json_t *test)
{
    const char *limit = json_text_at(test, "limited_by", "-");

    return strcmp(limit, "tester") == 0 ? "THE TESTER" : limit;
}

static const char *cause_prefix(const json_t *trial)
{
    return json_at(trial, "cause") ? "  in doubt: " : "";
}

static void throughput_row(FILE *out, const json_t *entry, const json_t *test)
{
    fprintf(out, "%13s %13s %13s %13s %11s  %s\n",
            report_quantity(entry, "throughput_pps", UNIT_PPS).text,
            report_quantity(test, "lossy_pps", UNIT_PPS).text,
            report_quantity(test, "bps", UNIT_BPS).text,
            report_quantity(entry, "theoretical_pps", UNIT_PPS).text,
            report_quantity(test, "percent_of_line", UNIT_PERCENT).text, limit_of(test));
    view_doubts(out, NULL, report_throughput_doubts(entry).text);
}

static void latency_row(FILE *out, const json_t *entry, const json_t *test)
{
    fprintf(out, "%13s %13s %13s %13s %13s\n", report_quantity(test, "pps", UNIT_PPS).text,
            report_quantity(test, "min_ns", UNIT_NS).text,
            report_quantity(test, "mean_ns", UNIT_NS).text,
            report_quantity(test, "max_ns", UNIT_NS).text,
            json_at(test, "e_ns") ? report_quantity(test, "e_ns", UNIT_NS).text : "uncalibrated");
    view_doubts(out, NULL, report_latency_doubts(NULL, entry).text);
    view_delay_ranges(out, entry, NULL);
}

static void loss_rows(FILE *out, const json_t *entry, const json_t *test)
{
    const json_t *point;
    size_t index;

    (void)entry;
    json_array_foreach (test, index, point) {
        fprintf(out, "%*s%13s %13s %13s%s%s\n", index ? 8 : 0, "",
                report_quantity(point, "load_percent", UNIT_PERCENT).text,
                report_quantity(point, "offered_pps", UNIT_PPS).text,
                report_quantity(point, "loss_percent", UNIT_PERCENT).text, cause_prefix(point),
                json_text_at(point, "cause", ""));
    }
}

static void bursts_row(FILE *out, const json_t *entry, const json_t *test)
{
    (void)entry;
    fprintf(out, "%13.0f %13s %13s %13s %11s  %s\n", json_number_at(test, "frames"),
            format_value(json_at(test, "min")).text, format_value(json_at(test, "max")).text,
            report_quantity(test, "buffer_time_ns", UNIT_NS).text,
            format_value(json_at(test, "repetitions")).text, limit_of(test));
}

static void view_sizes(FILE *out, const json_t *result)
{
    static const struct {
        const char *key;
        const char *title;
        const char *heads;
        void (*row)(FILE *out, const json_t *entry, const json_t *test);
    } tests[] = {
        {"throughput", "throughput",
         "     frames/s loss began by      bit rate   theoretical       share  limited by",
         throughput_row},
        {"latency", "latency, ",
         "         rate           min          mean           max   error (95%)", latency_row},
        {"frame_loss", "frame loss", "         load       offered          loss", loss_rows},
        {"back_to_back", "back-to-back frames",
         "         mean           min           max   buffer time    searches  limited by",
         bursts_row},
    };
    const json_t *entry;
    size_t index;

    for (size_t i = 0; i < sizeof(tests) / sizeof(tests[0]); i++) {
        bool begun = false;

        json_array_foreach (json_at(result, "frame_sizes"), index, entry) {
            const json_t *test = json_at(entry, tests[i].key);

            if (!test)
                continue;
            if (!begun)
                fprintf(out, "\n%s%s%s\n  bytes %s\n", tests[i].title,
                        json_text_at(test, "definition", ""),
                        json_is_true(json_at(result, "shortened")) ? " (shortened)" : "",
                        tests[i].heads);
            begun = true;
            fprintf(out, "%7s ", format_value(json_at(entry, "frame_size")).text);
            tests[i].row(out, entry, test);
        }
    }
}

void view_result(FILE *out, const json_t *result)
{
    const json_t *notes = json_at(result, "notes");

    if (!json_at(result, "steps") && !json_at(result, "frame_sizes") &&
        !report_is(result, "selftest")) {
        view_table(out, result);
        return;
    }
    view_run_context(out, result);
    if (json_at(result, "steps"))
        view_steps(out, json_at(result, "steps"));
    else if (report_is(result, "selftest"))
        view_selftest(out, result);
    else
        view_sizes(out, result);
    if (json_array_size(notes) > 0)
        fputs("\nnotes\n", out);
    for (size_t i = 0; i < json_array_size(notes); i++)
        view_remark(out, json_string_value(json_array_get(notes, i)));
    view_verdict(out, result);
}
