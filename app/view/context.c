#include "view/parts.h"

#include <string.h>

#include "base/text.h"
#include "result/result.h"

#define LONGEST_IN_FULL 160

/* Adds "LABEL VALUE" unless the value is unknown or an empty list. */
static void add_value(struct line *line, const char *label, const json_t *value)
{
    const char *text = json_string_value(value);

    if (text && strlen(text) < LONGEST_IN_FULL && text_is_printable(text))
        line_add(line, "%s %s", label, text);
    else if (value && !(json_is_array(value) && json_array_size(value) == 0))
        line_add(line, "%s %s", label, format_value(value).text);
}

static void add_time(struct line *line, const char *label, const json_t *value)
{
    if (value)
        line_add(line, "%s %s", label, format_time(value).text);
}

void view_unless_zero(struct line *line, const char *label, const json_t *value)
{
    if (json_number_value(value) != 0)
        add_value(line, label, value);
}

/* A member whose name ends in "_ns" shows as a time. */
static void add_member(struct line *line, const char *name, const json_t *value)
{
    int length = (int)strlen(name);

    if (length > 3 && strcmp(name + length - 3, "_ns") == 0)
        line_add(line, "%.*s %s", length - 3, name, format_time(value).text);
    else if (!json_is_object(value))
        line_add(line, "%s %s", name, format_value(value).text);
}

void view_tester(FILE *out, const char *label, const json_t *holder)
{
    struct line line = {out, label, 0};
    const char *name;
    json_t *count;

    json_object_foreach (json_at(holder, "tester"), name, count) {
        if (json_number_value(count) != 0)
            add_member(&line, name, count);
    }
    line_end(&line);
}

static void view_clock(FILE *out, const json_t *clock)
{
    struct line line = {out, "clock", 0};

    if (json_at(clock, "synchronized"))
        line_add(&line, "%ssynchronized",
                 json_is_true(json_at(clock, "synchronized")) ? "" : "not ");
    add_value(&line, "source", json_at(clock, "source"));
    add_time(&line, "uncertainty", json_at(clock, "uncertainty_ns"));
    line_end(&line);
}

void view_run_context(FILE *out, const json_t *result)
{
    nanos_t t0 = json_instant_at(result, "t0");
    nanos_t tf = json_instant_at(result, "tf");

    fputs(format_value(json_at(result, "procedure")).text, out);
    if (t0 != NANOS_UNDEFINED)
        fprintf(out, " at %.19sZ", nanos_rfc3339(t0).text);
    if (t0 != NANOS_UNDEFINED && tf != NANOS_UNDEFINED)
        fprintf(out, " for %.6gs", ((double)tf - (double)t0) / (double)SECOND);
    if (json_is_true(json_at(result, "simulated")))
        fputs(", simulated (no real network was measured)", out);
    if (json_is_false(json_at(result, "complete")))
        fputs(", INCOMPLETE", out);
    fputc('\n', out);
    view_clock(out, json_at(result, "clock"));
    view_tester(out, "tester", result);
}

static void add_endpoint(struct line *line, const char *label, const json_t *address,
                         const json_t *port)
{
    struct short_text text = format_value(address);
    bool brackets = strchr(text.text, ':') != NULL;

    if (address && port)
        line_add(line, "%s %s%s%s:%s", label, brackets ? "[" : "", text.text, brackets ? "]" : "",
                 format_value(port).text);
    else
        add_value(line, label, address);
}

static struct line type_p_line(FILE *out, const json_t *type_p)
{
    struct line line = {out, "Type-P", 0};

    if (json_at(type_p, "protocol"))
        line_add(&line, "%s", format_value(json_at(type_p, "protocol")).text);
    add_endpoint(&line, "from", json_at(type_p, "src"), json_at(type_p, "src_port"));
    add_endpoint(&line, "to", json_at(type_p, "dst"), json_at(type_p, "dst_port"));
    if (json_at(type_p, "frame_size"))
        line_add(&line, "%s bytes", format_value(json_at(type_p, "frame_size")).text);
    add_value(&line, "QNAME", json_at(type_p, "qname"));
    add_value(&line, "QTYPE", json_at(type_p, "qtype"));
    add_value(&line, "DSCP", json_at(type_p, "dscp"));
    view_unless_zero(&line, "ECN", json_at(type_p, "ecn"));
    add_value(&line, "VLAN", json_at(type_p, "vlan"));
    view_unless_zero(&line, "PCP", json_at(type_p, "pcp"));
    add_value(&line, "MPLS", json_at(type_p, "mpls"));
    return line;
}

void view_stream_context_briefly(FILE *out, const json_t *stream)
{
    struct line line = type_p_line(out, json_at(stream, "type_p"));

    add_time(&line, "Tmax", json_at(stream, "tmax_ns"));
    line_end(&line);
}

static void view_schedule(FILE *out, const json_t *schedule)
{
    const json_t *requested = json_at(schedule, "requested_pps");
    struct line line = {out, "schedule", 0};

    if (!schedule)
        return;
    line_add(&line, "%s %s", json_text_at(schedule, "kind", "rate"),
             requested ? format_pps(requested).text : "max");
    line_add(&line, "achieved %s", format_pps(json_at(schedule, "achieved_pps")).text);
    view_unless_zero(&line, "not sent", json_at(schedule, "not_sent"));
    add_time(&line, "send error p99", json_at(schedule, "send_error_ns.p99"));
    add_value(&line, "Anderson-Darling", json_at(schedule, "anderson_darling.outcome"));
    line_end(&line);
}

static void view_path(FILE *out, const json_t *path)
{
    struct line line = {out, "path", 0};

    add_value(&line, "port", json_at(path, "port"));
    if (!json_equal(json_at(path, "port"), json_at(path, "rx_port")))
        add_value(&line, "back on", json_at(path, "rx_port"));
    add_value(&line, "peer", json_at(path, "peer"));
    add_value(&line, "gateway", json_at(path, "gateway"));
    view_unless_zero(&line, "hops", json_at(path, "hops"));
    line_end(&line);
}

static void view_session(FILE *out, const json_t *session)
{
    struct line line = {out, "session", 0};

    add_value(&line, "mode", json_at(session, "auth_mode"));
    add_endpoint(&line, "server", json_at(session, "control.server"),
                 json_at(session, "control.port"));
    add_value(&line, "SSID", json_at(session, "ssid"));
    view_unless_zero(&line, "not authentic", json_at(session, "not_authentic"));
    add_value(&line, "followed up", json_at(session, "follow_up.corrected"));
    add_value(&line, "reflector received",
              json_at(session, "direct_measurement.reflector_received"));
    line_end(&line);
}

void view_stream_context(FILE *out, const json_t *stream)
{
    struct line type_p = type_p_line(out, json_at(stream, "type_p"));
    struct line line = {out, "timing", 0};

    line_end(&type_p);
    view_path(out, json_at(stream, "path"));
    view_session(out, json_at(stream, "session"));
    view_schedule(out, json_at(stream, "schedule"));
    add_value(&line, "tx stamps", json_at(stream, "timestamps.tx"));
    add_value(&line, "rx stamps", json_at(stream, "timestamps.rx"));
    add_time(&line, "Tmax", json_at(stream, "tmax_ns"));
    if (json_is_false(json_at(stream, "calibration.conditions_match")))
        line_add(&line, "calibrated under other conditions");
    line_end(&line);
    view_tester(out, "tester", stream);
}

static void view_budget(FILE *out, json_t *budget)
{
    struct line line = {out, "  budget", 0};
    const char *name;
    json_t *term;

    json_object_foreach (budget, name, term)
        add_member(&line, name, term);
    line_end(&line);
}

void view_calibration(FILE *out, const json_t *stream)
{
    if (!json_at(stream, "calibration"))
        fputs("\n  The calibration is inconclusive.\n", out);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        const char *key = result_direction_key(d);
        const json_t *calibration = json_at(json_at(stream, "calibration.directions"), key);
        const json_t *deviations = json_at(calibration, "random_error_ns");
        struct line line = {out, key, 0};

        if (!calibration)
            continue;
        fputc('\n', out);
        add_time(&line, "systematic error", json_at(calibration, "systematic_error_ns"));
        line_add(&line, "random error %s to %s", format_time(json_array_get(deviations, 0)).text,
                 format_time(json_array_get(deviations, 1)).text);
        add_time(&line, "clock uncertainty", json_at(calibration, "clock_uncertainty_ns"));
        line_add(&line, "e = ± %s (95%%)", format_time(json_at(calibration, "e_ns")).text);
        line_end(&line);
        view_budget(out, json_at(calibration, "budget"));
    }
}
