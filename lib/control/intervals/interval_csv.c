#include "control/intervals/interval_csv.h"

#include "result/json.h"
#include "result/singletons/csv_writer.h"

#define LONGEST_TEXT 255

/* After them comes delay_KEY_ns for each member of delay_ns. */
static const char *const columns[][2] = {
    {"sent", "sent"},
    {"received", "received"},
    {"lost", "lost"},
    {"undecided", "undecided"},
    {"unattributed", "unattributed"},
    {"duplicates", "duplicates"},
    {"reordered", "reordered"},
    {"loss_percent", "loss_percent"},
    {"pdv_max_ns", "pdv_ns.max"},
    {"ipdv_min_ns", "ipdv_ns.min"},
    {"ipdv_max_ns", "ipdv_ns.max"},
    {"ipdv_mean_absolute_ns", "ipdv_ns.mean_absolute"},
};

#define COLUMN_COUNT (sizeof(columns) / sizeof(columns[0]))

void interval_csv_header(FILE *out, const json_t *interval)
{
    const char *key;
    json_t *value;

    fputs("start,interval_ns,stream,entry,step,direction", out);
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        fprintf(out, ",%s", columns[i][0]);
    json_object_foreach (json_at(interval, "delay_ns"), key, value)
        fprintf(out, ",delay_%s_ns", key);
    fputc('\n', out);
}

/* What is unknown is an empty cell. */
static void put_number(FILE *out, const json_t *value)
{
    if (json_is_integer(value))
        fprintf(out, ",%lld", (long long)json_integer_value(value));
    else if (json_is_real(value))
        fprintf(out, ",%.15g", json_real_value(value));
    else
        fputc(',', out);
}

void interval_csv_row(FILE *out, const struct interval_source *source, const char *direction,
                      const json_t *interval)
{
    char stream[CSV_CELL_SIZE(LONGEST_TEXT)], step[CSV_CELL_SIZE(LONGEST_TEXT)] = "";
    const char *key;
    json_t *value;

    csv_text_cell(stream, source->stream, LONGEST_TEXT);
    if (*source->step)
        csv_text_cell(step, source->step, LONGEST_TEXT);
    fprintf(out, "%s,%lld,%s,%lld,%s,%s", json_text_at(interval, "start", ""),
            (long long)source->length_ns, stream, (long long)source->entry, step, direction);
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        put_number(out, json_at(interval, columns[i][1]));
    json_object_foreach (json_at(interval, "delay_ns"), key, value)
        put_number(out, value);
    fputc('\n', out);
}
