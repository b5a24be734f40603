#include "result/report/report.h"

#include <string.h>
#include <strings.h>

#include "result/report/parts.h"

int report_format_of(const char *path, enum report_format *format, struct error *err)
{
    const char *ending = strrchr(path, '.') ? strrchr(path, '.') : "";

    if (strcasecmp(ending, ".html") == 0 || strcasecmp(ending, ".htm") == 0)
        *format = REPORT_HTML;
    else if (strcasecmp(ending, ".xml") == 0)
        *format = REPORT_JUNIT;
    else if (strcasecmp(ending, ".csv") == 0)
        *format = REPORT_CSV;
    else
        return error_set(
            err, STATUS_BAD_INPUT, "'%.300s' does not end in .html, .xml (JUnit) or .csv%s", path,
            strcasecmp(ending, ".pdf") == 0 ? "; for a PDF, print the HTML from a browser"
                                            : ", so its format is unknown");
    return 0;
}

int report_check(const json_t *result, struct error *err)
{
    if (strcmp(json_text_at(result, "format", ""), RESULT_FORMAT) != 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "it is not a result in the format " RESULT_FORMAT
                         "; save one with 'ippmeter run -o FILE'");
    if (!json_is_array(json_at(result, "streams")) || json_at(result, "connections"))
        return error_set(err, STATUS_BAD_INPUT,
                         "it holds no test streams; reports are of run, calibrate, analyze, y1564, "
                         "rfc2544 and selftest");
    return 0;
}

int report_write(FILE *out, const json_t *result, enum report_format format, struct error *err)
{
    if (report_check(result, err) < 0)
        return -1;
    if (format == REPORT_CSV)
        return report_csv(out, result, err);
    (format == REPORT_HTML ? report_html : report_junit)(out, result);
    return 0;
}

const json_t *report_section(const json_t *result, size_t index, char *name, size_t size)
{
    const json_t *step = json_array_get(json_at(result, "steps"), index - 1);
    const json_t *entry = json_array_get(json_at(result, "frame_sizes"), index - 1);

    if (entry && !step)
        snprintf(name, size, "%.0f bytes", json_number_at(entry, "frame_size"));
    else
        snprintf(name, size, "%s", json_text_at(step, "name", ""));
    return index == 0 ? result : step ? step : entry;
}

bool report_is(const json_t *result, const char *procedure)
{
    return strcmp(json_text_at(result, "procedure", ""), procedure) == 0;
}

const json_t *report_find_check(const json_t *stream, enum direction direction, const char *metric)
{
    const json_t *check;
    size_t index;

    json_array_foreach (json_at(stream, "verdict.checks"), index, check)
        if ((!metric || strcmp(json_text_at(check, "metric", ""), metric) == 0) &&
            strcmp(json_text_at(check, "direction", ""), result_direction_key(direction)) == 0)
            return check;
    return NULL;
}

struct short_text report_quantity(const json_t *object, const char *path, enum unit unit)
{
    return unit_text(json_number_at(object, path), unit);
}

struct short_text report_count(const json_t *object, const char *path)
{
    double count = json_number_at(object, path);
    struct short_text out = {"-"};
    char digits[24];
    char *at = out.text;

    if (!(count >= 0 && count < 1e19))
        return out;
    for (int left = snprintf(digits, sizeof(digits), "%.0f", count), i = 0; left-- > 0; i++) {
        *at++ = digits[i];
        if (left > 0 && left % 3 == 0)
            at = stpcpy(at, "\u202f");
    }
    *at = '\0';
    return out;
}

const char *report_direction(enum direction direction)
{
    static const char *const names[DIRECTION_COUNT] = {"One way", "Reverse", "Round trip"};

    return names[direction];
}
