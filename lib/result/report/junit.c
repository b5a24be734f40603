/* JUnit XML: a suite for the run, each step or each frame size, and a case for each limit. What is
 * inconclusive is an error, since a CI server shows a skipped case as good. */
#include <math.h>

#include "result/report/parts.h"

struct junit_totals {
    int tests;
    int by_outcome[OUTCOME_FAIL + 1];
};

/* The totals stand before the cases, so each suite is walked first without `out`. */
struct junit_walk {
    FILE *out;
    const char *suite;
    const json_t *result;
    struct doubt_text doubts; /* of the next case */
    struct junit_totals totals;
};

static void write_case(struct junit_walk *walk, const char *group, const char *name,
                       enum outcome outcome, const json_t *reasons, const char *figures)
{
    const char *tag = outcome == OUTCOME_FAIL ? "failure" : "error";
    const char *first = json_string_value(json_array_get(reasons, 0));

    walk->totals.tests++;
    walk->totals.by_outcome[outcome]++;
    if (!walk->out)
        return;
    markup(walk->out, "    <testcase classname=\"%s%s%s\" name=\"%s\">", walk->suite,
           *group ? "." : "", group, name);
    if (outcome == OUTCOME_NONE)
        markup(walk->out, "<skipped message=\"no limits were set\"/>");
    if (outcome > OUTCOME_PASS) {
        markup(walk->out, "<%s type=\"%s\" message=\"%s\">", tag, outcome_name(outcome),
               first ? first : outcome_name(outcome));
        for (size_t i = 0; i < json_array_size(reasons); i++)
            if (json_is_string(json_array_get(reasons, i)))
                markup(walk->out, "%s\n", json_string_value(json_array_get(reasons, i)));
        markup(walk->out, "</%s>", tag);
    }
    markup(walk->out, "<system-out>%s", figures ? figures : "");
    if (*walk->doubts.text)
        markup(walk->out, "\nin doubt: %s", walk->doubts.text);
    if (outcome != OUTCOME_NONE && json_is_true(json_at(walk->result, "simulated")))
        markup(walk->out, "\nSIMULATED: " SIMULATED_NOTICE);
    markup(walk->out, "</system-out>");
    markup(walk->out, "</testcase>\n");
}

static enum direction direction_of(const json_t *check, const json_t *stream)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (json_text_is(check, "direction", result_direction_key(d)))
            return d;
    return report_main_direction(stream);
}

/* A case for each of holder's checks. Returns their worst outcome. */
static enum outcome walk_checks(struct junit_walk *walk, const json_t *section,
                                const json_t *holder, const char *group)
{
    enum outcome worst = OUTCOME_NONE;
    const json_t *check;
    size_t index;

    json_array_foreach (json_at(holder, "verdict.checks"), index, check) {
        enum outcome outcome = outcome_named(json_text_at(check, "outcome", ""));
        enum unit unit = check_unit(check);
        char figures[400];

        snprintf(figures, sizeof(figures), "measured %s%s (%s to %s), %s %s%s",
                 report_quantity(check, "value", unit).text, report_check_basis(check, holder).text,
                 report_quantity(check, "low", unit).text,
                 report_quantity(check, "high", unit).text, json_text_at(check, "bound", "limit"),
                 report_quantity(check, "limit", unit).text,
                 unit == UNIT_NS && json_is_false(json_at(holder, "verdict.calibrated"))
                     ? ", uncalibrated"
                     : "");
        walk->doubts = report_doubts(walk->result, section, holder == section ? NULL : holder,
                                     direction_of(check, holder), DOUBTS_ALL & ~DOUBTS_OF_ERROR);
        write_case(walk, group, check_title(check).text, outcome, json_at(check, "reasons"),
                   figures);
        worst = outcome > worst ? outcome : worst;
    }
    return worst;
}

/* A case for each check of `selftest`. Returns their worst outcome. */
static enum outcome walk_selftest(struct junit_walk *walk, const json_t *result)
{
    enum outcome worst = OUTCOME_NONE;
    const json_t *check;
    size_t index;

    json_array_foreach (json_at(result, "checks"), index, check) {
        enum outcome outcome = outcome_named(json_text_at(check, "outcome", ""));
        json_t *reasons = json_pack("[O* O*]", json_at(check, "cause"), json_at(check, "cure"));

        write_case(walk, "", json_text_at(check, "name", "-"), outcome, reasons,
                   json_text_at(check, "finding", NULL));
        json_decref(reasons);
        worst = outcome > worst ? outcome : worst;
    }
    return worst;
}

static void walk_unjudged(struct junit_walk *walk, const json_t *stream, const char *group)
{
    const json_t *figures = result_main_figures(stream);
    char text[256];

    snprintf(text, sizeof(text), "sent %.0f, loss %s, mean delay %s",
             json_number_at(figures, "sent"),
             report_quantity(figures, "loss_percent", UNIT_PERCENT).text,
             report_quantity(figures, "delay_ns.mean", UNIT_NS).text);
    walk->doubts = report_doubts(walk->result, walk->result, stream, report_main_direction(stream),
                                 DOUBTS_ALL);
    write_case(walk, group, "measurement", OUTCOME_NONE, NULL, text);
}

static const char *limit_note(const json_t *section, const char *path)
{
    return json_text_is(section, path, "tester") ? " (limited by the tester)" : "";
}

static void walk_section(struct junit_walk *walk, const json_t *section, bool is_whole)
{
    enum outcome worst = report_is(section, "selftest") ? walk_selftest(walk, section)
                                                        : walk_checks(walk, section, section, "");
    const json_t *stream;
    size_t index;
    char text[256];

    json_array_foreach (json_at(section, "streams"), index, stream) {
        struct stream_label label = result_stream_label(section, index);
        enum outcome outcome = walk_checks(walk, section, stream, label.text);

        if (outcome == OUTCOME_NONE && is_whole)
            walk_unjudged(walk, stream, label.text);
        worst = outcome > worst ? outcome : worst;
    }
    walk->doubts = report_doubts(walk->result, section, NULL, 0, DOUBTS_ALL);
    if (json_at(section, "frame_size")) {
        snprintf(text, sizeof(text), "throughput %s%s, mean latency %s%s, back-to-back frames %s%s",
                 report_quantity(section, "throughput_pps", UNIT_PPS).text,
                 limit_note(section, "throughput.limited_by"),
                 report_quantity(section, "latency.mean_ns", UNIT_NS).text,
                 *report_latency_doubts(walk->result, section).text ? " (in doubt)" : "",
                 report_count(section, "back_to_back.frames").text,
                 limit_note(section, "back_to_back.limited_by"));
        write_case(walk, "", "benchmark",
                   verdict_outcome(section) == OUTCOME_INCONCLUSIVE ? OUTCOME_INCONCLUSIVE
                                                                    : OUTCOME_PASS,
                   json_at(section, "verdict.reasons"), text);
    } else if (is_whole && json_is_false(json_at(section, "complete"))) {
        write_case(walk, "", "ran to its end", OUTCOME_INCONCLUSIVE, NULL, "the test ended early");
    } else if (verdict_outcome(section) > worst) {
        write_case(walk, "", "verdict", verdict_outcome(section),
                   json_at(section, "verdict.reasons"), NULL);
    }
}

static void write_totals(FILE *out, const struct junit_totals *totals)
{
    markup(out, " tests=\"%d\" failures=\"%d\" errors=\"%d\"", totals->tests,
           totals->by_outcome[OUTCOME_FAIL], totals->by_outcome[OUTCOME_INCONCLUSIVE]);
}

static void write_warnings(FILE *out, const json_t *warnings)
{
    if (json_array_size(warnings) == 0)
        return;
    markup(out, "    <system-err>");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        if (json_is_string(json_array_get(warnings, i)))
            markup(out, "warning: %s\n", json_string_value(json_array_get(warnings, i)));
    markup(out, "</system-err>\n");
}

static void write_suite(FILE *out, const json_t *result, const json_t *section, const char *name)
{
    struct junit_walk counting = {.suite = name, .result = result},
                      writing = {out, name, .result = result};
    nanos_t t0 = json_instant_at(section, "t0"), tf = json_instant_at(section, "tf");

    walk_section(&counting, section, section == result);
    if (counting.totals.tests == 0)
        return;
    markup(out, "  <testsuite name=\"%s\"", name);
    write_totals(out, &counting.totals);
    markup(out, " skipped=\"%d\"", counting.totals.by_outcome[OUTCOME_NONE]);
    if (t0 != NANOS_UNDEFINED && tf != NANOS_UNDEFINED)
        fprintf(out, " timestamp=\"%.19s\" time=\"%.3f\"", nanos_rfc3339(t0).text,
                ((double)tf - (double)t0) / SECOND);
    markup(out,
           ">\n    <properties><property name=\"simulated\" value=\"%s\"/>"
           "<property name=\"shortened\" value=\"%s\"/></properties>\n",
           json_is_true(json_at(result, "simulated")) ? "true" : "false",
           json_is_true(json_at(result, "shortened")) ? "true" : "false");
    walk_section(&writing, section, section == result);
    write_warnings(out, json_at(result, "warnings"));
    markup(out, "  </testsuite>\n");
}

void report_junit(FILE *out, const json_t *result)
{
    char name[SECTION_NAME_SIZE];
    struct junit_walk all = {.result = result};
    const json_t *section;

    for (size_t i = 0; (section = report_section(result, i, name, sizeof(name))); i++)
        walk_section(&all, section, i == 0);
    markup(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"ippmeter\"");
    write_totals(out, &all.totals);
    markup(out, ">\n");
    for (size_t i = 0; (section = report_section(result, i, name, sizeof(name))); i++)
        write_suite(out, result, section, i ? name : json_text_at(result, "procedure", "measure"));
    markup(out, "</testsuites>\n");
}
