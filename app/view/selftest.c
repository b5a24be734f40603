#include "view/parts.h"

#include "result/report/parts.h"

static void view_port(FILE *out, const json_t *port)
{
    static const char *const keys[] = {"nic", "firmware", "driver", "fec"};
    static const char *const labels[] = {"NIC", "firmware", "driver", "FEC"};
    struct line line = {out, "port", 0};

    line_add(&line, "%s", format_value(json_at(port, "name")).text);
    for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
        if (json_at(port, keys[i]))
            line_add(&line, "%s %s", labels[i], format_value(json_at(port, keys[i])).text);
    if (json_at(port, "speed_bps"))
        line_add(&line, "%s", report_quantity(port, "speed_bps", UNIT_BPS).text);
    line_add(&line, "%s send stamps", format_value(json_at(port, "timestamps.tx")).text);
    line_add(&line, "%s receive stamps", format_value(json_at(port, "timestamps.rx")).text);
    line_end(&line);
}

static void view_trials(FILE *out, const json_t *trials)
{
    const json_t *trial;
    size_t index;

    fprintf(out, "\n%-22s %10s %10s %11s %11s %11s %9s %8s\n", "step", "sent", "received",
            "delay p25", "median", "p75", "bound", "attempts");
    json_array_foreach (trials, index, trial)
        fprintf(out, "%-22s %10s %10s %11s %11s %11s %9s %8s\n",
                format_value(json_at(trial, "name")).text,
                format_value(json_at(trial, "sent")).text,
                format_value(json_at(trial, "received")).text,
                report_quantity(trial, "delay_ns.p25", UNIT_NS).text,
                report_quantity(trial, "delay_ns.median", UNIT_NS).text,
                report_quantity(trial, "delay_ns.p75", UNIT_NS).text,
                report_quantity(trial, "bound_ns", UNIT_NS).text,
                format_value(json_at(trial, "attempts")).text);
}

static void view_check(FILE *out, const json_t *check)
{
    static const char *const keys[] = {"finding", "cause", "cure"};
    char text[1024];

    fprintf(out, "%-12s %-34s %-12s", format_value(json_at(check, "name")).text,
            format_value(json_at(check, "title")).text,
            format_value(json_at(check, "outcome")).text);
    if (json_at(check, "limit_ns"))
        fprintf(out, " %11s %11s", report_quantity(check, "value_ns", UNIT_NS).text,
                report_quantity(check, "limit_ns", UNIT_NS).text);
    fputc('\n', out);
    for (size_t i = 0; json_at(check, "cause") && i < sizeof(keys) / sizeof(keys[0]); i++) {
        snprintf(text, sizeof(text), "%s: %s", keys[i], json_text_at(check, keys[i], "-"));
        view_remark(out, text);
    }
}

void view_selftest(FILE *out, const json_t *result)
{
    const json_t *entry;
    size_t index;

    json_array_foreach (json_at(result, "ports"), index, entry)
        view_port(out, entry);
    view_trials(out, json_at(result, "trials"));
    fprintf(out, "\n%-47s %-12s %11s %11s\n", "check", "outcome", "error", "limit");
    json_array_foreach (json_at(result, "checks"), index, entry)
        view_check(out, entry);
}
