#include <ctype.h>
#include <string.h>

#include "base/text.h"
#include "result/analyze/csv.h"
#include "result/analyze/input.h"

/* Names are compared without their case, spaces and punctuation. */
static const struct {
    const char *squeezed;
    enum csv_column column;
} column_names[] = {
    {"stream", COLUMN_STREAM},
    {"streamname", COLUMN_STREAM},
    {"seq", COLUMN_SEQ},
    {"seqno", COLUMN_SEQ},
    {"seqnum", COLUMN_SEQ},
    {"sequence", COLUMN_SEQ},
    {"sequencenumber", COLUMN_SEQ},
    {"date", COLUMN_DATE},
    {"time", COLUMN_TIME},
    {"timestamp", COLUMN_TIME},
    {"datetime", COLUMN_TIME},
    {"sendtime", COLUMN_TIME},
    {"delay", COLUMN_DELAY},
    {"direction", COLUMN_DIRECTION},
    {"reflectorseq", COLUMN_REFLECTOR_SEQ},
    {"reflectorrx", COLUMN_REFLECTOR_RX},
    {"reflectortx", COLUMN_REFLECTOR_TX},
    {"arrivalorder", COLUMN_ARRIVAL_ORDER},
};

struct heading {
    enum csv_column column; /* COLUMN_COUNT if it is none that is read */
    nanos_t unit;
    bool utc;
};

const char *csv_column_name(enum csv_column column)
{
    static const char *const names[COLUMN_COUNT] = {
        "stream",    "seq",           "date",         "time",         "delay",
        "direction", "reflector_seq", "reflector_rx", "reflector_tx", "arrival_order"};

    return names[column];
}

static struct short_text squeeze(const char *name)
{
    struct short_text out = {""};
    size_t length = 0;

    for (const char *at = name; *at && length < sizeof(out.text) - 1; at++) {
        if (strncmp(at, "\u00b5", 2) == 0 || strncmp(at, "\u03bc", 2) == 0) {
            out.text[length++] = 'u';
            at++;
        } else if (strncmp(at, "\u00a0", 2) == 0) {
            at++;
        } else if (strncmp(at, "\ufeff", 3) == 0 || strncmp(at, "\u200b", 3) == 0) {
            at += 2;
        } else if (isalnum((unsigned char)*at) || *at & 0x80) {
            out.text[length++] = (char)tolower((unsigned char)*at);
        }
    }
    return out;
}

nanos_t csv_unit(const char *word)
{
    static const struct {
        const char *names[4];
        nanos_t unit;
    } units[] = {
        {{"ns", "nsec", "nanosecond", "nanoseconds"}, 1},
        {{"us", "usec", "microsecond", "microseconds"}, MICROSECOND},
        {{"ms", "msec", "millisecond", "milliseconds"}, MILLISECOND},
        {{"s", "sec", "second", "seconds"}, SECOND},
    };
    struct short_text squeezed = squeeze(word);

    for (size_t i = 0; i < sizeof(units) / sizeof(*units); i++)
        for (size_t j = 0; j < sizeof(units->names) / sizeof(*units->names); j++)
            if (strcmp(squeezed.text, units[i].names[j]) == 0)
                return units[i].unit;
    return 0;
}

static struct heading read_heading(const char *name)
{
    struct short_text squeezed = squeeze(name);

    /* The plural names no unit. */
    if (strcasestr(name, "delays"))
        return (struct heading){.column = COLUMN_COUNT};
    for (size_t i = 0; i < sizeof(column_names) / sizeof(*column_names); i++) {
        enum csv_column column = column_names[i].column;
        size_t length = strlen(column_names[i].squeezed);

        if (strncmp(squeezed.text, column_names[i].squeezed, length) != 0)
            continue;

        const char *rest = squeezed.text + length;
        nanos_t unit = csv_unit(rest + (strncmp(rest, "in", 2) == 0 ? 2 : 0));
        bool utc = column == COLUMN_TIME && strcmp(rest, "utc") == 0;

        if (!*rest || utc || (unit && (column == COLUMN_TIME || column == COLUMN_DELAY)))
            return (struct heading){column, unit, utc};
    }
    return (struct heading){.column = COLUMN_COUNT};
}

/* A lone "Delay", without a unit, is a title. */
static bool names_delay(const struct cells *cells)
{
    unsigned known = 0;
    bool delay = false;

    for (unsigned i = 0; i < cells->count; i++) {
        struct heading heading = read_heading(cells->text[i]);

        delay |= heading.column == COLUMN_DELAY;
        known += (heading.column != COLUMN_COUNT) + (heading.unit != 0);
    }
    return delay && known > 1;
}

/* 0 if line is no header. */
static char find_separator(const char *line, struct cells *cells)
{
    struct error ignored;
    unsigned most = 0;
    char best = 0;

    for (const char *separator = ",;\t|"; *separator; separator++) {
        if (text_split(line, *separator, cells, &ignored) == 0 && names_delay(cells) &&
            cells->count > most) {
            most = cells->count;
            best = most == 1 ? CSV_NO_SEPARATOR : *separator;
        }
    }
    return best;
}

bool csv_begins(const char *line)
{
    struct cells cells;

    return find_separator(line, &cells) != 0;
}

static int place_columns(const struct cells *cells, struct csv_layout *layout,
                         struct csv_conventions *conventions, struct error *err)
{
    for (int column = 0; column < COLUMN_COUNT; column++)
        layout->position[column] = -1;
    for (unsigned i = 0; i < cells->count; i++) {
        const char *name = cells->text[i];
        struct heading heading = read_heading(name);

        if (!*name)
            continue;
        layout->width = i + 1;
        if (heading.column == COLUMN_COUNT) {
            warnings_add(conventions->warnings, "column %u ('%.60s') is not one that is read",
                         i + 1, text_is_printable(name) ? name : "?");
            continue;
        }
        if (layout->position[heading.column] >= 0)
            return error_set(err, STATUS_BAD_INPUT, "there are two %s columns; keep one",
                             csv_column_name(heading.column));
        layout->position[heading.column] = (int)i;
        layout->unit[heading.column] = heading.unit;
        conventions->dates_in_utc |= heading.utc;
    }
    return 0;
}

int csv_parse_header(const char *line, struct cells *cells, struct csv_layout *layout,
                     struct csv_conventions *conventions, struct error *err)
{
    int *position = layout->position;

    *layout = (struct csv_layout){.separator = find_separator(line, cells)};
    conventions->separator = layout->separator;
    if (text_split(line, layout->separator, cells, err) < 0 ||
        place_columns(cells, layout, conventions, err) < 0)
        return -1;
    if (position[COLUMN_TIME] < 0) {
        position[COLUMN_TIME] = position[COLUMN_DATE];
        position[COLUMN_DATE] = -1;
    }

    int reflector = (position[COLUMN_REFLECTOR_SEQ] >= 0) + (position[COLUMN_REFLECTOR_RX] >= 0) +
                    (position[COLUMN_REFLECTOR_TX] >= 0);

    if (reflector && (reflector < 3 || position[COLUMN_TIME] < 0 || position[COLUMN_SEQ] < 0))
        return error_set(err, STATUS_BAD_INPUT,
                         "a reflector's table needs all of seq, time, reflector_seq, reflector_rx "
                         "and reflector_tx");
    return 0;
}
