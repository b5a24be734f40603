/* How the figures were taken (RFC 7679 3.8). It lists whatever the result holds, so that a new
 * member of Type-P or the path cannot go unreported. */
#include <ctype.h>
#include <string.h>

#include "result/report/parts.h"

static bool ends_in(const char *key, const char *ending)
{
    size_t length = strlen(key), tail = strlen(ending);

    return length > tail && strcmp(key + length - tail, ending) == 0;
}

static void write_label(FILE *out, const char *key)
{
    static const char *const capitals[] = {"dscp", "ecn", "ttl", "vlan", "pcp",
                                           "mpls", "mac", "ip",  "icmp"};
    char words[64], *rest = words;
    const char *space = "";

    snprintf(words, sizeof(words), "%s", key);
    if (ends_in(words, "_ns") || ends_in(words, "_pps") || ends_in(words, "_bps"))
        *strrchr(words, '_') = '\0';
    for (char *word; (word = strsep(&rest, "_")); space = " ") {
        for (size_t i = 0; i < sizeof(capitals) / sizeof(capitals[0]); i++)
            if (strcmp(word, capitals[i]) == 0)
                for (char *at = word; *at; at++)
                    *at = (char)toupper(*at);
        markup(out, "%s%s", space, word);
    }
}

static void write_scalar(FILE *out, const char *key, const json_t *value)
{
    double number = json_number_value(value);

    if (json_is_string(value))
        markup(out, "%s", json_string_value(value));
    else if (json_is_boolean(value))
        markup(out, json_is_true(value) ? "yes" : "no");
    else if (!json_is_number(value))
        markup(out, "-");
    else if (ends_in(key, "_ns"))
        markup(out, "%s", unit_text(number, UNIT_NS).text);
    else if (ends_in(key, "_pps") || ends_in(key, "_bps"))
        markup(out, "%s", unit_text(number, ends_in(key, "_pps") ? UNIT_PPS : UNIT_BPS).text);
    else
        markup(out, "%.15g", number);
}

static bool is_blank(const json_t *value)
{
    return json_is_null(value) || (json_is_array(value) && json_array_size(value) == 0) ||
           (json_is_object(value) && json_object_size(value) == 0);
}

/* An object or a list within a member. If unit_key ends in "_ns", all its numbers are times. */
static void write_group(FILE *out, const char *unit_key, json_t *group)
{
    const char *key, *comma = "";
    json_t *value;

    json_object_foreach (group, key, value) {
        if (is_blank(value))
            continue;
        markup(out, "%s", comma);
        write_label(out, key);
        markup(out, " ");
        write_scalar(out, ends_in(unit_key, "_ns") ? unit_key : key, value);
        comma = ", ";
    }
    if (!json_is_object(group))
        write_scalar(out, unit_key, group);
}

static void write_row(FILE *out, const char *title, json_t *object, bool unless_zero)
{
    const char *key;
    json_t *value;
    bool any = false;

    markup(out, "<tr><th class=\"l\">%s</th><td class=\"l items\">", title);
    json_object_foreach (object, key, value) {
        if (is_blank(value) || strcmp(key, "directions") == 0 ||
            (unless_zero && json_is_number(value) && json_number_value(value) == 0))
            continue;
        markup(out, "<span><i>");
        write_label(out, key);
        markup(out, "</i> ");
        for (size_t i = 0; i < json_array_size(value); i++) {
            markup(out, "%s", i ? ", " : "");
            write_group(out, key, json_array_get(value, i));
        }
        if (!json_is_array(value))
            write_group(out, key, value);
        markup(out, "</span> ");
        any = true;
    }
    markup(out, "%s</td></tr>\n", any ? "" : object ? "none" : "not recorded");
}

static void write_stream(FILE *out, const json_t *stream, const char *label)
{
    markup(out, "<tbody class=\"whole\"><tr><th class=\"group\" colspan=\"2\">%s</th></tr>", label);
    write_row(out, "Type-P", json_at(stream, "type_p"), false);
    markup(out, "<tr><th class=\"l\">Loss threshold</th><td class=\"l\">Tmax %s</td></tr>\n",
           report_quantity(stream, "tmax_ns", UNIT_NS).text);
    if (json_at(stream, "calibration"))
        write_row(out, "Calibration", json_at(stream, "calibration"), false);
    else
        markup(out, "<tr><th class=\"l\">Calibration</th><td class=\"l\">uncalibrated: the delays "
                    "include the instrument's own error</td></tr>\n");
    write_row(out, "Path", json_at(stream, "path"), false);
    write_row(out, "Schedule", json_at(stream, "schedule"), false);
    write_row(out, "Timestamps", json_at(stream, "timestamps"), false);
    markup(out, "</tbody>");
}

/* In a procedure of many trials, each stream is shown as in its last trial. */
void html_context(FILE *out, const json_t *result)
{
    json_t *latest = json_object(), *stream;
    char name[SECTION_NAME_SIZE];
    const json_t *section;
    const char *key;
    size_t index, count = 0;

    for (; (section = report_section(result, count, name, sizeof(name))); count++) {
        json_array_foreach (json_at(section, "streams"), index, stream)
            json_object_set_nocheck(latest, result_stream_label(section, index).text, stream);
    }
    markup(out, "<h2>Context of the measurement</h2>");
    if (count > 1)
        markup(out, "<p class=\"note lead\">Each stream is shown as in its last trial.</p>");
    markup(out, "<table class=\"context\"><tbody class=\"whole\">");
    write_row(out, "Clock", json_at(result, "clock"), false);
    write_row(out, "Tester's counters", json_at(result, "tester"), true);
    markup(out, "</tbody>");
    json_object_foreach (latest, key, stream)
        write_stream(out, stream, key);
    markup(out, "</table>\n");
    json_decref(latest);
}
