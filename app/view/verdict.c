#include "view/verdict.h"

#include <ctype.h>
#include <string.h>

#include "result/json.h"
#include "result/verdict/check.h"
#include "view/format.h"

#define MOST_REASONS 20

static void check_row(FILE *out, const json_t *check, const json_t *stream)
{
    enum unit unit = check_unit(check);
    struct short_text error = check_error(check, stream);

    /* printf() pads by bytes, and "±" has two. */
    fprintf(out, "  %-34s %12s %*s %s %-11s %s\n", check_title(check).text,
            unit_text(json_number_at(check, "value"), unit).text,
            20 + (strstr(error.text, "±") != NULL), error.text, check_is_floor(check) ? ">=" : "<=",
            unit_text(json_number_at(check, "limit"), unit).text,
            json_text_at(check, "outcome", "-"));
}

void view_checks(FILE *out, const json_t *holder)
{
    const json_t *stream, *check;
    size_t index, at;

    json_array_foreach (json_at(holder, "streams"), index, stream) {
        if (json_at(stream, "verdict.checks"))
            fprintf(out, "\nlimits of %-26s %12s %20s limit\n",
                    format_value(json_at(stream, "name")).text, "measured", "error");
        json_array_foreach (json_at(stream, "verdict.checks"), at, check) {
            check_row(out, check, stream);
        }
    }
}

/* A name from a file may hold anything, which must not reach the terminal. */
static void put_reason(FILE *out, const char *text)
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
    for (size_t i = 0; i < count && i < MOST_REASONS; i++)
        put_reason(out, json_string_value(json_array_get(reasons, i)));
    if (count > MOST_REASONS)
        fprintf(out, "  and %zu more, which --json gives\n", count - MOST_REASONS);
}
