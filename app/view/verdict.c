#include "view/parts.h"

#include <ctype.h>
#include <string.h>

#include "result/report/doubts.h"
#include "result/result.h"
#include "result/verdict/check.h"

#define MOST_REASONS 20

static void check_row(FILE *out, const json_t *check, const json_t *holder)
{
    enum unit unit = check_unit(check);

    fprintf(
        out, "  %-34s %12s %s %-11s %-12s %s%s\n", check_title(check).text,
        unit_text(json_number_at(check, "value"), unit).text,
        check_is_floor(check) ? ">=" : "<=", unit_text(json_number_at(check, "limit"), unit).text,
        json_text_at(check, "outcome", "-"), check_error(check, holder).text,
        report_check_basis(check, holder).text);
}

static void check_rows(FILE *out, const json_t *holder, const json_t *name)
{
    const json_t *check;
    size_t index;

    if (json_at(holder, "verdict.checks"))
        fprintf(out, "\nlimits of %-26s %12s    %-11s %-12s error\n", format_value(name).text,
                "measured", "limit", "outcome");
    json_array_foreach (json_at(holder, "verdict.checks"), index, check)
        check_row(out, check, holder);
}

void view_checks(FILE *out, const json_t *holder)
{
    check_rows(out, holder, json_at(holder, "name"));
    for (size_t i = 0; i < json_array_size(json_at(holder, "streams")); i++) {
        json_t *label = json_string(result_stream_label(holder, i).text);

        check_rows(out, json_array_get(json_at(holder, "streams"), i), label);
        json_decref(label);
    }
}

/* The text may quote a file, so control characters are replaced before they reach the terminal. */
void view_remark(FILE *out, const char *text)
{
    int column = fprintf(out, "  -");

    while (*text) {
        int length = (int)strcspn(text, " ");

        if (column + 1 + length > VIEW_COLUMNS)
            column = fprintf(out, "\n   ") - 1;
        fputc(' ', out);
        for (column += 1 + length; length-- > 0; text++)
            fputc((unsigned char)*text < ' ' ? '?' : *text, out);
        text += *text == ' ';
    }
    fputc('\n', out);
}

void view_doubts(FILE *out, const char *label, const char *doubts)
{
    char text[sizeof(struct doubt_text) + 64];

    snprintf(text, sizeof(text), "%s%sin doubt: %s", label ? label : "", label ? ", " : "", doubts);
    if (*doubts)
        view_remark(out, text);
}

void view_verdict(FILE *out, const json_t *result)
{
    const json_t *reasons = json_at(result, "verdict.reasons");
    const char *outcome = outcome_name(verdict_outcome(result));
    size_t count = json_array_size(reasons);

    if (!outcome)
        return;
    fputs("\nverdict: ", out);
    while (*outcome)
        fputc(toupper(*outcome++), out);
    fputc('\n', out);
    if (json_is_true(json_at(result, "simulated")))
        fputs("SIMULATED: " SIMULATED_NOTICE "\n", out);
    for (size_t i = 0; i < count && i < MOST_REASONS; i++)
        view_remark(out, json_string_value(json_array_get(reasons, i)));
    if (count > MOST_REASONS)
        fprintf(out, "  and %zu more, which --json gives\n", count - MOST_REASONS);
}
