/* What people do to a table's labels: rows of totals, and one name typed in several ways. */
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "base/text.h"
#include "result/analyze/csv.h"
#include "result/json.h"

/* With fewer rows, the last may be the sum of the others by chance. */
#define LEAST_ROWS_OF_A_SUM 6

/* Without case or a final full stop or colon, and in one Unicode form (NFKC_Casefold). To be freed;
 * NULL if memory is short. */
static char *folded(const char *name)
{
    char *text = (char *)utf8proc_NFKC_Casefold((const utf8proc_uint8_t *)name);

    for (size_t length = text ? strlen(text) : 0; length > 0 && strchr(":. ", text[length - 1]);)
        text[--length] = '\0';
    return text;
}

bool csv_names_total(const char *cell)
{
    static const char *const words[] = {"total",          "totals",   "subtotal",   "sum",
                                        "summary",        "average",  "avg",        "mean",
                                        "median",         "min",      "max",        "minimum",
                                        "maximum",        "count",    "summe",      "gesamt",
                                        "gesamtergebnis", "ergebnis", "mittelwert", "somme",
                                        "moyenne",        "général",  "totale",     "totaal",
                                        "suma",           "summa",    "итого",      "合计",
                                        "总计",           "合計",     NULL};
    char *text = folded(cell);
    size_t length = text ? strlen(text) : 0;

    /* A spreadsheet writes "Grand Total", and "voice Total" below a group. */
    const char *last = length && strrchr(text, ' ') ? strrchr(text, ' ') + 1 : text;
    bool found = length > 0 && text_index_of(last, words) >= 0;

    free(text);
    return found;
}

void csv_warn_of_total(struct warnings *warnings, unsigned long line, const char *label)
{
    warnings_add(warnings, "line %lu ('%.60s') is taken as a row of totals, and left out", line,
                 text_is_printable(label) ? label : "?");
}

static void remove_stream(struct row_set *set, unsigned index)
{
    free(set->streams[index].rows);
    json_array_remove(json_at(set->context, "streams"), index);
    memmove(&set->streams[index], &set->streams[index + 1],
            (--set->stream_count - index) * sizeof(*set->streams));
}

static int by_seq(const void *left, const void *right)
{
    return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

/* Two streams each count their own packets, so most numbers of the shorter are in the longer. */
static int share_their_numbers(const struct row_stream *a, const struct row_stream *b,
                               struct error *err)
{
    const struct row_stream *shorter = a->count < b->count ? a : b, *longer = shorter == a ? b : a;
    uint64_t *numbers = calloc(shorter->count + 1, sizeof(*numbers));
    size_t shared = 0;

    if (!numbers)
        return error_no_memory(err);
    for (size_t i = 0; i < shorter->count; i++)
        numbers[i] = shorter->rows[i].seq;
    qsort(numbers, shorter->count, sizeof(*numbers), by_seq);
    for (size_t i = 0; i < longer->count; i++)
        shared += bsearch(&longer->rows[i].seq, numbers, shorter->count, sizeof(*numbers),
                          by_seq) != NULL;
    free(numbers);
    return 2 * shared > shorter->count;
}

/* Returns 1 if the stream at `index` has become part of `first`. */
static int join_if_one(struct row_set *set, struct row_stream *first, unsigned index,
                       struct error *err)
{
    struct row_stream *other = &set->streams[index];
    int apart =
        !set->has_seq || first->kind != other->kind ? 1 : share_their_numbers(first, other, err);

    if (apart < 0)
        return -1;
    warnings_add(set->warnings,
                 "the stream names '%s' and '%s' differ only in letter case, Unicode form or a "
                 "final sign, %s",
                 first->name, other->name,
                 apart ? "and are kept apart; if they are one stream, write its name in one way"
                       : "and their numbers fit together, so they are taken as one stream");
    if (apart)
        return 0;
    set->row_count -= other->count;
    for (size_t i = 0; i < other->count; i++)
        if (rows_append(set, first, &other->rows[i], err) < 0)
            return -1;
    remove_stream(set, index);
    return 1;
}

static int join_names(struct row_set *set, struct error *err)
{
    json_t *firsts = json_object();
    int joined = 0;

    for (unsigned i = 0; joined >= 0 && i < set->stream_count; i += !joined) {
        char *key = folded(set->streams[i].name);
        const json_t *first = key ? json_object_get(firsts, key) : NULL;

        joined = first ? join_if_one(set, &set->streams[json_integer_value(first)], i, err) : 0;
        if (key && !first)
            json_object_set_new(firsts, key, json_integer(i));
        free(key);
    }
    json_decref(firsts);
    return joined < 0 ? -1 : 0;
}

static void warn_of_bare_sum(const struct row_set *set, const struct row_stream *stream)
{
    __int128 sum = 0;

    if (stream->count < LEAST_ROWS_OF_A_SUM)
        return;

    const struct row *last = &stream->rows[stream->count - 1];
    for (const struct row *row = stream->rows; row < last; row++)
        sum += row->fate == ROW_TIMED ? row->elapsed : 0;
    if (last->fate == ROW_TIMED && last->elapsed == sum && sum > 0)
        warnings_add(
            set->warnings,
            "line %u is read as a packet, but its delay is the sum of those above it; if it "
            "is a row of totals, remove it",
            last->line);
}

int csv_settle_labels(struct row_set *set, struct error *err)
{
    for (unsigned i = set->stream_count; i-- > 0 && set->stream_count > 1;) {
        const struct row_stream *stream = &set->streams[i];

        if (stream->count == 1 && csv_names_total(stream->name)) {
            csv_warn_of_total(set->warnings, stream->rows->line, stream->name);
            remove_stream(set, i);
        }
    }
    if (join_names(set, err) < 0)
        return -1;
    for (unsigned i = 0; i < set->stream_count; i++)
        warn_of_bare_sum(set, &set->streams[i]);
    return 0;
}
