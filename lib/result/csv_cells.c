#include "result/csv_cells.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"
#include "base/text.h"
#include "result/block.h"

#define DIGITS "0123456789"
#define MAX_NUMBER_LENGTH 60

/* Names are compared without their case, spaces and punctuation. */
static const struct column_name {
    const char *squeezed;
    enum csv_column column;
    const char *unit;
} column_names[] = {
    {"stream", COLUMN_STREAM, NULL},
    {"seq", COLUMN_SEQ, NULL},
    {"seqno", COLUMN_SEQ, NULL},
    {"sequence", COLUMN_SEQ, NULL},
    {"sequencenumber", COLUMN_SEQ, NULL},
    {"time", COLUMN_TIME, NULL},
    {"times", COLUMN_TIME, NULL},
    {"timestamp", COLUMN_TIME, NULL},
    {"delayns", COLUMN_DELAY, "ns"},
    {"delayus", COLUMN_DELAY, "us"},
    {"delayms", COLUMN_DELAY, "ms"},
    {"delays", COLUMN_DELAY, "s"},
    {"direction", COLUMN_DIRECTION, NULL},
    {"reflectorseq", COLUMN_REFLECTOR_SEQ, NULL},
    {"reflectorrx", COLUMN_REFLECTOR_RX, NULL},
    {"reflectortx", COLUMN_REFLECTOR_TX, NULL},
};

const char *csv_column_name(enum csv_column column)
{
    static const char *const names[COLUMN_COUNT] = {"stream",       "seq",         "time",
                                                    "delay",        "direction",   "reflector_seq",
                                                    "reflector_rx", "reflector_tx"};

    return names[column];
}

static struct short_text squeeze(const char *name)
{
    struct short_text out = {""};
    size_t length = 0;

    for (const char *at = name; *at && length < sizeof(out.text) - 1; at++) {
        if (strncmp(at, "µ", 2) == 0 || strncmp(at, "μ", 2) == 0) {
            out.text[length++] = 'u';
            at++;
        } else if (strncmp(at, "\xc2\xa0", 2) == 0) {
            at++;
        } else if (isalnum((unsigned char)*at) || *at & 0x80) {
            out.text[length++] = (char)tolower((unsigned char)*at);
        }
    }
    return out;
}

static const struct column_name *find_column(const char *name)
{
    struct short_text squeezed = squeeze(name);

    /* The plural names no unit. */
    if (strcasestr(name, "delays"))
        return NULL;
    for (size_t i = 0; i < sizeof(column_names) / sizeof(*column_names); i++)
        if (strcmp(squeezed.text, column_names[i].squeezed) == 0)
            return &column_names[i];
    return NULL;
}

static bool names_delay(const struct cells *cells)
{
    for (unsigned i = 0; i < cells->count; i++) {
        const struct column_name *known = find_column(cells->text[i]);

        if (known && known->column == COLUMN_DELAY)
            return true;
    }
    return false;
}

static int place_columns(const struct cells *cells, struct csv_layout *layout,
                         struct warnings *warnings, struct error *err)
{
    for (int column = 0; column < COLUMN_COUNT; column++)
        layout->position[column] = -1;
    for (unsigned i = 0; i < cells->count; i++) {
        const char *name = cells->text[i];
        const struct column_name *known = find_column(name);

        if (*name)
            layout->width = i + 1;
        if (!known) {
            if (*name)
                warnings_add(warnings, "column %u ('%.60s') is not one that is read", i + 1,
                             text_is_printable(name) ? name : "?");
            continue;
        }
        if (layout->position[known->column] >= 0)
            return error_set(err, STATUS_BAD_INPUT, "there are two %s columns; keep one",
                             csv_column_name(known->column));
        layout->position[known->column] = (int)i;
        if (known->unit)
            layout->delay_unit = known->unit;
    }
    return 0;
}

int csv_parse_header(const char *line, struct cells *cells, struct csv_layout *layout,
                     struct warnings *warnings, struct error *err)
{
    struct error ignored;
    unsigned most = 0;

    *layout = (struct csv_layout){0};
    for (const char *separator = ",;\t"; *separator; separator++) {
        if (text_split(line, *separator, cells, &ignored) == 0 && names_delay(cells) &&
            cells->count > most) {
            most = cells->count;
            layout->separator = *separator;
        }
    }
    if (most == 0)
        return 0;
    if (text_split(line, layout->separator, cells, err) < 0 ||
        place_columns(cells, layout, warnings, err) < 0)
        return -1;

    bool has_seq = layout->position[COLUMN_REFLECTOR_SEQ] >= 0;
    bool has_rx = layout->position[COLUMN_REFLECTOR_RX] >= 0;
    bool has_tx = layout->position[COLUMN_REFLECTOR_TX] >= 0;

    if ((has_seq || has_rx || has_tx) &&
        !(has_seq && has_rx && has_tx && layout->position[COLUMN_TIME] >= 0 &&
          layout->position[COLUMN_SEQ] >= 0))
        return error_set(err, STATUS_BAD_INPUT,
                         "a reflector's table needs all of seq, time, reflector_seq, reflector_rx "
                         "and reflector_tx");
    return 1;
}

static int bad_cell(const char *cell, const char *cause, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT, "'%.60s' %s", text_is_printable(cell) ? cell : "?",
                     cause);
}

/* A decimal number, perhaps with an exponent. */
struct number_shape {
    const char *mark; /* its decimal mark, or NULL */
    size_t decimals;
    long exponent;
};

static bool scan_number(const char *cell, struct number_shape *shape)
{
    const char *at = cell + (*cell == '-' || *cell == '+');
    size_t whole = strspn(at, DIGITS);

    *shape = (struct number_shape){0};
    at += whole;
    if (*at == '.' || *at == ',') {
        shape->mark = at++;
        shape->decimals = strspn(at, DIGITS);
        at += shape->decimals;
    }
    if (*at == 'e' || *at == 'E') {
        const char *digits = at + 1 + (at[1] == '-' || at[1] == '+');

        if (!isdigit((unsigned char)*digits))
            return false;
        shape->exponent = strtol(at + 1, NULL, 10);
        at = digits + strspn(digits, DIGITS);
    }
    return !*at && whole + shape->decimals > 0 && at - cell <= MAX_NUMBER_LENGTH;
}

/* Semicolons part the cells where the comma is the decimal mark. There, and only there, a mark
 * could also group thousands, so a file must keep to one. */
static int check_mark(struct csv_layout *layout, const char *cell, const struct number_shape *shape,
                      const char *unit, struct error *err)
{
    if (!shape->mark)
        return 0;
    if (*shape->mark == ',' && layout->separator != ';')
        return bad_cell(cell, "has a comma; write a decimal point, and no thousands separator",
                        err);
    if (layout->separator == ';' && strcmp(unit, "ns") == 0 && shape->decimals == 3)
        return bad_cell(cell, "may have a thousands separator; write whole nanoseconds", err);
    if (layout->decimal_mark && layout->decimal_mark != *shape->mark)
        return bad_cell(cell, "has another decimal mark than the cells before it; keep to one",
                        err);
    layout->decimal_mark = *shape->mark;
    return 0;
}

static int parse_span(struct csv_layout *layout, const char *cell, const struct number_shape *shape,
                      const char *unit, nanos_t *span, struct error *err)
{
    char text[MAX_NUMBER_LENGTH + 4];

    if (check_mark(layout, cell, shape, unit, err) < 0)
        return -1;
    stpcpy(stpcpy(text, cell), unit);
    if (shape->mark)
        text[shape->mark - cell] = '.';
    return quantity_parse_time(text, span, err);
}

int csv_parse_delay(struct csv_layout *layout, const char *cell, enum csv_fate *fate,
                    nanos_t *delay, struct error *err)
{
    static const struct {
        const char *word;
        enum csv_fate fate;
    } words[] = {{"", ROW_LOST},           {"lost", ROW_LOST},          {"undefined", ROW_LOST},
                 {"inf", ROW_LOST},        {"+inf", ROW_LOST},          {"infinity", ROW_LOST},
                 {"untimed", ROW_UNTIMED}, {"undecided", ROW_UNDECIDED}};
    struct number_shape shape;

    if (scan_number(cell, &shape)) {
        *fate = ROW_TIMED;
        if (parse_span(layout, cell, &shape, layout->delay_unit, delay, err) < 0)
            return -1;
        return singleton_span_in_range(*delay) ? 0 : bad_cell(cell, "is too long a delay", err);
    }
    for (size_t i = 0; i < sizeof(words) / sizeof(*words); i++) {
        *fate = words[i].fate;
        if (strcasecmp(cell, words[i].word) == 0)
            return 0;
    }
    return bad_cell(cell, "is not a delay; write a plain number, or 'lost' for a lost packet", err);
}

int csv_parse_time(struct csv_layout *layout, const char *cell, nanos_t *time, struct error *err)
{
    static const char out_of_range[] = "is out of range; write seconds, or an RFC 3339 time";
    struct number_shape shape;

    *time = NANOS_UNDEFINED;
    if (!*cell)
        return 0;
    if (!scan_number(cell, &shape)) {
        if (nanos_parse_rfc3339(text_is_printable(cell) ? cell : "?", time, err) < 0)
            return -1;
    } else if (shape.exponent > (long)shape.decimals) {
        return bad_cell(cell, "has been rounded, as spreadsheets do; use the original file", err);
    } else if (check_mark(layout, cell, &shape, "s", err) < 0) {
        return -1;
    } else if (parse_span(layout, cell, &shape, "s", time, err) < 0) {
        return bad_cell(cell, out_of_range, err);
    }
    return singleton_time_in_range(*time) ? 0 : bad_cell(cell, out_of_range, err);
}

int csv_parse_count(const char *cell, uint64_t most, uint64_t *count, struct error *err)
{
    size_t digits = strspn(cell, DIGITS);
    /* Data frames write whole numbers as "12.0". */
    bool whole = digits > 0 && (!cell[digits] || strcmp(cell + digits, ".0") == 0);

    *count = strtoull(cell, NULL, 10);
    if (whole && *count <= most)
        return 0;
    return error_set(err, STATUS_BAD_INPUT, "'%.60s' is not a whole number from 0 to %" PRIu64,
                     text_is_printable(cell) ? cell : "?", most);
}
