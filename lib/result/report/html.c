/* The HTML report as a whole: the verdict first, the evidence after it, signatures last. */
#include <math.h>

#include "result/report/parts.h"

/* In the verdict's banner, which must fit the first page. All are listed at the end. */
#define MOST_REASONS 12

static const char style[] =
    "*{box-sizing:border-box;print-color-adjust:exact;-webkit-print-color-adjust:exact}\n"
    "body{font:14px/1.4 system-ui,sans-serif;color:#1b2430;background:#fff;max-width:940px;"
    "margin:0 auto;padding:24px;overflow-wrap:anywhere}\n"
    "h1{font-size:1.6em;line-height:1.2;margin:0 0 .2em}\n"
    "h2{font-size:1.2em;margin:1.5em 0 .4em}h4{font-size:.95em;margin:0}\n"
    "h4.direction{margin-top:1em;color:#566270}h2,h4,.group,.lead{break-after:avoid}\n"
    "header p,.note,figcaption,i,footer{color:#566270;font-style:normal}header p{margin:0}\n"
    ".note,figcaption,footer{font-size:.85em}.note{margin:.4em 0}\n"
    ".pass{--ink:#17693a;--tint:#e5f4ea}.fail{--ink:#b3261e;--tint:#fcebe9}"
    ".inconclusive{--ink:#855400;--tint:#fdf2d9}.none{--ink:#3d4856;--tint:#eef1f5}\n"
    ".verdict{margin:1em 0;padding:.7em 1em;border-left:6px solid var(--ink);"
    "background:var(--tint)}\n"
    ".verdict strong{font-size:1.9em;line-height:1.1;color:var(--ink);text-transform:uppercase}\n"
    ".verdict p{margin:.3em 0 0}ul{margin:.4em 0 0;padding-left:1.2em}\n"
    ".badge{padding:.1em .5em;border-radius:3px;font-size:.85rem;font-weight:600;"
    "color:var(--ink);background:var(--tint);white-space:nowrap}\n"
    "table{width:100%;border-collapse:collapse;font-size:.92em;font-variant-numeric:tabular-nums}\n"
    "th,td{padding:.22em .5em;text-align:right;border-bottom:1px solid #dde2e8;"
    "overflow-wrap:normal}\n"
    "thead th{border-bottom:1.5px solid #1b2430}.l,.group{text-align:left}\n"
    ".name,.items,.group{overflow-wrap:anywhere}.name{min-width:6em}.one{white-space:nowrap}.group{"
    "background:#eef1f5}\n"
    ".context th.l{width:11em;vertical-align:top}.items span{display:inline-block;"
    "margin-right:.9em}\n"
    "tr,figure,.pair,.whole,.sign{break-inside:avoid}\n"
    ".pair,.plots,.sign{display:grid;grid-template-columns:1fr 1fr;gap:.8em 2em;"
    "align-items:start}\n"
    ".wide{font-size:.88em;column-gap:1.2em}.plots{margin-top:1em}figure{margin:0}\n"
    ".blank{padding:4em 1em;text-align:center;color:#566270;border:1px dashed #b8c0ca}\n"
    "svg{display:block}svg text{font-size:11px;fill:#566270}\n"
    ".grid{stroke:#e6eaef}.axis{stroke:#7c8794;fill:none}\n"
    ".line{fill:none;stroke:var(--c);stroke-width:1.6;stroke-linecap:round;"
    "stroke-linejoin:round}.dot{fill:var(--c)}\n"
    ".c0{--c:#14599e}.c1{--c:#d55e00}.c2{--c:#00875f}.c3{--c:#b0568c}.c4{--c:#3fa3dc}"
    ".c5{--c:#c99700}.c6{--c:#1b2430}.c7{--c:#8d97a3}\n"
    ".band{--c:#bcd5ee}.loss{--c:#c8453c}.outage{--c:#1b2430;opacity:.3}.bar{--c:#5b93cc}\n"
    ".band,.loss,.outage,.bar{fill:var(--c)}.band,.bar{stroke:var(--c);stroke-width:.5}\n"
    ".key .band,.key .loss,.key .outage{stroke:var(--c);stroke-width:8}\n"
    ".limit{stroke:#b3261e;stroke-width:1.3;stroke-dasharray:5 3}\n"
    ".key{display:inline-block;margin-right:.6em}"
    ".key svg{display:inline;width:18px;height:8px;margin-right:4px}\n"
    ".gauge{width:9.5em;margin-left:auto}.allowed{fill:#d5ecdd}.beyond{fill:#f6cfcb}"
    ".mark{stroke:#b3261e;stroke-width:1.5}.whisker{stroke:#1b2430}\n"
    ".sign{margin-top:2em}.sign div{margin-top:3em;padding-top:.2em;border-top:1px solid}\n"
    "footer{margin-top:1.5em;break-before:avoid}\n"
    "@media screen and (max-width:700px){.pair,.plots{grid-template-columns:1fr}"
    "table{display:block;overflow-x:auto}}\n"
    "@page{margin:14mm;@bottom-right{content:counter(page) ' / ' counter(pages);"
    "font:8pt sans-serif}}\n"
    "@media print{body{font-size:9pt;max-width:none;padding:0}.badge{font-size:8pt}}\n";

static const char *title_of(const json_t *result)
{
    return report_is(result, "y1564")       ? "Service activation test (Y.1564 method)"
           : report_is(result, "rfc2544")   ? "Device benchmark (RFC 2544)"
           : report_is(result, "selftest")  ? "Self-test of the instrument"
           : report_is(result, "calibrate") ? "Calibration of the instrument"
                                            : "Delay and loss measurement";
}

static void write_span(FILE *out, const json_t *holder)
{
    nanos_t t0 = json_instant_at(holder, "t0"), tf = json_instant_at(holder, "tf");

    if (t0 == NANOS_UNDEFINED || tf == NANOS_UNDEFINED)
        return;

    struct short_text start = nanos_rfc3339(t0);

    start.text[10] = ' ';
    start.text[19] = '\0';
    markup(out, "%s UTC, for %s", start.text, span_text((double)tf - (double)t0).text);
}

static void write_header(FILE *out, const json_t *result)
{
    markup(out, "<header><h1>%s</h1>", title_of(result));
    if (json_at(result, "settings.description"))
        markup(out, "<p>%s</p>", json_text_at(result, "settings.description", ""));
    markup(out, "<p>");
    write_span(out, result);
    if (json_at(result, "settings.port"))
        markup(out, " on %s", json_text_at(result, "settings.port", ""));
    if (json_at(result, "settings.rx_port"))
        markup(out, " and %s", json_text_at(result, "settings.rx_port", ""));
    markup(out, "</p></header>\n");
}

static void write_list(FILE *out, const json_t *list, size_t most)
{
    size_t count = json_array_size(list);

    if (count == 0)
        return;
    markup(out, "<ul>");
    for (size_t i = 0; i < count && i < most; i++)
        if (json_is_string(json_array_get(list, i)))
            markup(out, "<li>%s</li>\n", json_string_value(json_array_get(list, i)));
    if (count > most)
        markup(out, "<li>and %d more, listed at the end</li>", (int)(count - most));
    markup(out, "</ul>");
}

static void write_verdict(FILE *out, const json_t *result)
{
    static const char *const meanings[] = {
        [OUTCOME_NONE] = "No limits were set, so nothing was judged.",
        [OUTCOME_PASS] = "Every figure is within its limit.",
        [OUTCOME_INCONCLUSIVE] = "The measurement cannot settle the question.",
        [OUTCOME_FAIL] = "At least one figure is beyond its limit.",
    };
    enum outcome outcome = verdict_outcome(result);
    const char *name = outcome_name(outcome);

    markup(out, "<section class=\"verdict %s\"><strong>%s</strong><p>%s</p>", name ? name : "none",
           name ? name : "No verdict", meanings[outcome]);
    if (json_is_true(json_at(result, "simulated")))
        markup(out, "<p><b>Simulated:</b> no real network was measured.</p>");
    if (json_is_false(json_at(result, "complete")))
        markup(out, "<p><b>Incomplete:</b> the test ended early.</p>");
    if (json_is_true(json_at(result, "shortened")))
        markup(out, "<p><b>Shortened:</b> the trials fall short of what RFC 2544 asks for.</p>");
    write_list(out, json_at(result, "verdict.reasons"), MOST_REASONS);
    markup(out, "</section>\n");
}

static void write_doubts(FILE *out, const json_t *result, const json_t *holder,
                         const json_t *stream)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        struct doubt_text doubts =
            report_doubts(result, holder, stream, d, DOUBTS_OF_TESTER | DOUBTS_OF_PACKETS);

        if (*doubts.text && json_at(stream, result_direction_key(d)))
            markup(out, "<p class=\"note\"><b>%s, in doubt:</b> %s.</p>", report_direction(d),
                   doubts.text);
    }
}

static void write_streams(FILE *out, const json_t *result, const json_t *holder, const char *prefix)
{
    const json_t *stream;
    size_t index;

    json_array_foreach (json_at(holder, "streams"), index, stream) {
        markup(out, "<section><h2>%s: %s ", prefix, result_stream_label(holder, index).text);
        html_outcome(out, outcome_name(verdict_outcome(stream)));
        markup(out, "</h2>\n");
        if (json_at(stream, "t0")) {
            markup(out, "<p class=\"note lead\">");
            write_span(out, stream);
            markup(out, "</p>");
        }
        html_figures(out, stream);
        write_doubts(out, result, holder, stream);
        if (json_at(stream, "reverse") && !json_is_true(json_at(holder, "clock.synchronized")))
            markup(out, "<p class=\"note\"><b>The clocks are not synchronized,</b> so one-way and "
                        "reverse delays hold an unknown offset. Round trips do not.</p>");
        html_plots(out, stream);
        markup(out, "</section>\n");
    }
}

static void write_remarks(FILE *out, const json_t *result, const char *title, const char *path,
                          size_t shown_above)
{
    if (json_array_size(json_at(result, path)) <= shown_above)
        return;
    markup(out, "<h2>%s</h2>", title);
    write_list(out, json_at(result, path), SIZE_MAX);
}

/* The performance test, or else the last step with the worst verdict. NULL without steps. */
static const json_t *step_to_show(const json_t *steps)
{
    const json_t *shown = NULL, *step;
    size_t index;

    json_array_foreach (steps, index, step) {
        if (!json_at(step, "service") || verdict_outcome(step) >= verdict_outcome(shown))
            shown = step;
    }
    return shown;
}

void report_html(FILE *out, const json_t *result)
{
    const json_t *step = step_to_show(json_at(result, "steps"));

    markup(out,
           "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">"
           "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">"
           "<title>%s</title>\n<style>\n",
           title_of(result));
    fputs(style, out);
    markup(out, "</style></head><body>\n");
    write_header(out, result);
    write_verdict(out, result);
    if (report_is(result, "calibrate"))
        html_calibration(out, result);
    if (report_is(result, "selftest"))
        html_selftest(out, result);
    html_steps(out, result);
    html_checks(out, result);
    if (json_at(result, "frame_sizes"))
        html_benchmark(out, result);
    write_streams(out, result, result, "Stream");
    if (step)
        write_streams(out, result, step, json_text_at(step, "name", "-"));
    write_remarks(out, result, "All reasons for the verdict", "verdict.reasons", MOST_REASONS);
    write_remarks(out, result, "Warnings", "warnings", 0);
    write_remarks(out, result, "Notes on the method", "notes", 0);
    html_context(out, result);
    markup(out, "<div class=\"sign\"><div>Tested by (name, date, signature)</div>"
                "<div>Accepted by (name, date, signature)</div></div>\n"
                "<footer>Written by ippmeter " IPPMETER_VERSION ". Delay runs from the first bit "
                "out to the last bit in, and its statistics leave lost packets out.</footer>"
                "</body></html>\n");
}
