/* The parts of a `selftest` report: the NICs, the checks, and the steps that they rest on. */
#include <math.h>

#include "result/report/parts.h"

static void write_ports(FILE *out, const json_t *ports)
{
    const json_t *port;
    size_t index;

    markup(out, "<h2>Ports</h2><table><thead><tr><th class=\"l\">Port</th><th class=\"l\">NIC</th>"
                "<th class=\"l\">Firmware</th><th class=\"l\">Driver</th><th>Speed</th>"
                "<th class=\"l\">FEC</th><th class=\"l\">Send stamps</th>"
                "<th class=\"l\">Receive stamps</th></tr></thead><tbody>\n");
    json_array_foreach (ports, index, port)
        markup(out,
               "<tr><td class=\"l name\">%s</td><td class=\"l\">%s</td><td class=\"l\">%s</td>"
               "<td class=\"l\">%s</td><td>%s</td><td class=\"l\">%s</td><td class=\"l\">%s</td>"
               "<td class=\"l\">%s</td></tr>\n",
               json_text_at(port, "name", "-"), json_text_at(port, "nic", "-"),
               json_text_at(port, "firmware", "-"), json_text_at(port, "driver", "-"),
               report_quantity(port, "speed_bps", UNIT_BPS).text, json_text_at(port, "fec", "-"),
               json_text_at(port, "timestamps.tx", "-"), json_text_at(port, "timestamps.rx", "-"));
    markup(out, "</tbody></table>\n");
}

static void write_check(FILE *out, const json_t *check)
{
    bool has_limit = json_at(check, "limit_ns");

    markup(out, "<tr><td class=\"l one\">%s <i>%s</i></td><td class=\"l\">",
           json_text_at(check, "title", "-"), json_text_at(check, "name", ""));
    html_outcome(out, outcome_name(outcome_named(json_text_at(check, "outcome", ""))));
    markup(out, "</td><td class=\"l\">%s", json_text_at(check, "finding", "-"));
    if (json_at(check, "cause"))
        markup(out, "<br><b>Cause:</b> %s<br><b>Cure:</b> %s", json_text_at(check, "cause", "-"),
               json_text_at(check, "cure", "-"));
    markup(out, "</td><td>%s</td><td>%s</td></tr>\n",
           has_limit ? report_quantity(check, "value_ns", UNIT_NS).text : "",
           has_limit ? report_quantity(check, "limit_ns", UNIT_NS).text : "");
}

static void write_trials(FILE *out, const json_t *trials)
{
    const json_t *trial;
    size_t index;

    markup(out, "<h2>Steps</h2><p class=\"note lead\">Delays are without the frame's own time on "
                "the wire, so on a sound tester all steps show the same.</p>"
                "<table><thead><tr><th class=\"l\">Step</th><th>Rate</th><th>Sent</th>"
                "<th>Received</th><th>Delay p25</th><th>Median</th><th>p75</th><th>Bound</th>"
                "<th>Longest stall</th><th>Attempts</th></tr></thead><tbody>\n");
    json_array_foreach (trials, index, trial)
        markup(
            out,
            "<tr><td class=\"l one\">%s</td><td>%s</td><td>%s</td><td>%s</td>"
            "<td>%s</td><td>%s</td><td>%s</td><td>%s</td><td>%s</td><td>%s</td></tr>\n",
            json_text_at(trial, "name", "-"),
            report_quantity(trial, "requested_pps", UNIT_PPS).text,
            report_count(trial, "sent").text, report_count(trial, "received").text,
            report_quantity(trial, "delay_ns.p25", UNIT_NS).text,
            report_quantity(trial, "delay_ns.median", UNIT_NS).text,
            report_quantity(trial, "delay_ns.p75", UNIT_NS).text,
            report_quantity(trial, "bound_ns", UNIT_NS).text,
            unit_text(1000 * ceil(json_number_at(trial, "longest_stall_ns") / 1000), UNIT_NS).text,
            report_count(trial, "attempts").text);
    markup(out, "</tbody></table>\n");
}

void html_selftest(FILE *out, const json_t *result)
{
    const json_t *check;
    size_t index;

    write_ports(out, json_at(result, "ports"));
    markup(out, "<h2>Checks</h2><table><thead><tr><th class=\"l\">Check</th>"
                "<th class=\"l\">Outcome</th><th class=\"l\">Worst finding</th><th>Error</th>"
                "<th>Limit</th></tr></thead><tbody>\n");
    json_array_foreach (json_at(result, "checks"), index, check)
        write_check(out, check);
    markup(out, "</tbody></table>\n");
    write_trials(out, json_at(result, "trials"));
}
