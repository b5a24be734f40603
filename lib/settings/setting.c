/* Finding, reading and writing one setting. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/text.h"
#include "settings/types.h"

const struct setting *setting_lookup(enum settings_group group, const char *name)
{
    for (size_t i = 0; i < settings_table_size; i++)
        if (settings_table[i].groups & group && strcmp(settings_table[i].name, name) == 0)
            return &settings_table[i];
    return NULL;
}

struct short_text setting_flag(const char *name)
{
    struct short_text flag;

    snprintf(flag.text, sizeof(flag.text), "--%s", name);
    for (char *at = flag.text; *at; at++)
        if (*at == '_')
            *at = '-';
    return flag;
}

static struct short_text spelled(const char *name, bool as_flag)
{
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%s", name);
    return as_flag ? setting_flag(name) : out;
}

static struct short_text commands_that_take(const char *name)
{
    static const struct {
        enum settings_group group;
        const char *commands;
    } groups[] = {{SETTINGS_RUN, "run, calibrate"},
                  {SETTINGS_REFLECT, "reflect"},
                  {SETTINGS_ANALYZE, "analyze"},
                  {SETTINGS_OBSERVE, "observe"},
                  {SETTINGS_SERVE, "serve"}};
    struct short_text out = {""};

    for (size_t i = 0; i < sizeof(groups) / sizeof(groups[0]); i++) {
        size_t used = strlen(out.text);

        if (setting_lookup(groups[i].group, name))
            snprintf(out.text + used, sizeof(out.text) - used, "%s%s", used ? ", " : "",
                     groups[i].commands);
    }
    return out;
}

int setting_unknown(enum settings_group group, const char *name, bool as_flag, struct error *err)
{
    static const char *const general_flags[] = {"json", "verbose", "output", "help"};
    struct short_text others = commands_that_take(name), shown = spelled(name, as_flag);
    struct suggestion suggestion = {.typed = name};

    if (!text_is_printable(name))
        return error_set(err, STATUS_BAD_INPUT, "a setting's name has unprintable characters");
    if (*others.text)
        return error_set(err, STATUS_BAD_INPUT, "'%s' is not a setting of this command, but of %s",
                         shown.text, others.text);
    for (size_t i = 0; i < settings_table_size; i++)
        if (settings_table[i].groups & group)
            suggestion_offer(&suggestion, settings_table[i].name);
    for (size_t i = 0; as_flag && i < sizeof(general_flags) / sizeof(general_flags[0]); i++)
        suggestion_offer(&suggestion, general_flags[i]);
    if (!as_flag && strcmp(name, "streams") != 0)
        suggestion_offer(&suggestion, "streams");
    if (suggestion.nearest)
        return error_set(err, STATUS_BAD_INPUT, "unknown setting '%s'; did you mean '%s'?",
                         shown.text, spelled(suggestion.nearest, as_flag).text);
    return error_set(err, STATUS_BAD_INPUT, "unknown setting '%s'; --help lists the settings",
                     shown.text);
}

const struct setting *setting_rival(const struct setting *row, const bool *given)
{
    for (size_t i = 0; row->choice != CHOICE_NONE && i < settings_table_size; i++)
        if (given[i] && settings_table[i].choice == row->choice && &settings_table[i] != row)
            return &settings_table[i];
    return NULL;
}

bool setting_is_cleared_by(const struct setting *row, const json_t *value)
{
    if (json_is_string(value) && !row->fallback && !row->type->verbatim && !row->is_filter)
        return strcasecmp(json_string_value(value), "none") == 0;
    return json_is_null(value);
}

static unsigned *count_of(const struct setting *row, void *owner)
{
    return (unsigned *)((char *)owner + row->count_offset);
}

static void clear(const struct setting *row, void *owner)
{
    void *field = (char *)owner + row->offset;

    memset(field, 0, row->size * (row->capacity ? row->capacity : 1));
    if (row->capacity)
        *count_of(row, owner) = 0;
    else if (row->type->unset)
        row->type->unset(field);
}

/* Whether a comma right between two digits may be part of a number, as in "1,5ms", "99,9" or
 * "16,001". "50,95,99" is a list, since it rises. */
static bool comma_is_ambiguous(const struct setting *row, const char *item, const char *next)
{
    if (!*item || !isdigit((unsigned char)next[-2]) || !isdigit((unsigned char)*next))
        return false;
    if (row->type == &type_span)
        return true;
    if (row->type != &type_percentile)
        return row->type->write == type_integer.write && *next == '0' &&
               strspn(next, "0123456789") == 3;

    char *end;
    double following = strtod(next, &end);
    return following <= strtod(item + strcspn(item, "0123456789."), NULL) || (*end && *end != ',');
}

/* Semicolons part the items if there are any, which frees the comma for decimals. */
static int append_items(const struct setting *row, char *items, void *owner, struct error *err)
{
    const char *separator = strchr(items, ';') ? ";" : ",";
    unsigned *count = count_of(row, owner);

    while (items) {
        void *field = (char *)owner + row->offset + *count * row->size;
        char *item = strsep(&items, separator);

        if (*count == row->capacity)
            return error_set(err, STATUS_BAD_INPUT, "too many values; the limit is %zu",
                             row->capacity);
        if (items && *separator == ',' && comma_is_ambiguous(row, item, items))
            return error_set(err, STATUS_BAD_INPUT,
                             "'%.40s,%.*s' is ambiguous: it could be one number or two; write a "
                             "point for decimals, or a space after the comma",
                             item, (int)strcspn(items, ","), items);
        if (row->type->parse(row, text_trim(item), field, err) < 0)
            return -1;
        ++*count;
    }
    return 0;
}

static int read_text(const struct setting *row, const char *text, void *owner, struct error *err)
{
    char copy[2 * PATH_MAX];

    if (!memccpy(copy, text, '\0', strnlen(text, sizeof(copy) - 1) + 1))
        return error_set(err, STATUS_BAD_INPUT, "the value is longer than the limit of %zu bytes",
                         row->type->verbatim ? row->size - 1 : sizeof(copy) - 1);

    char *value = row->type->verbatim ? copy : text_trim(copy);
    if (!text_is_printable(value))
        return error_set(err, STATUS_BAD_INPUT,
                         "the value must be valid UTF-8 without control characters");
    memmove(copy, value, strlen(value) + 1);
    if (row->type->expand && row->type->expand(copy, sizeof(copy), err) < 0)
        return -1;
    if (row->capacity)
        return append_items(row, copy, owner, err);
    return row->type->parse(row, copy, (char *)owner + row->offset, err);
}

static int read_scalar(const struct setting *row, const json_t *value, void *owner,
                       struct error *err)
{
    struct short_text number;

    if (json_is_string(value))
        return read_text(row, json_string_value(value), owner, err);
    if (json_is_boolean(value) && !row->type->verbatim)
        return read_text(row, json_is_true(value) ? "true" : "false", owner, err);
    if (json_is_real(value))
        return read_text(row, number_text(json_real_value(value)).text, owner, err);
    if (!json_is_integer(value))
        return error_set(err, STATUS_BAD_INPUT, "expected %s",
                         row->type->verbatim ? "a string"
                         : row->capacity     ? "a list of strings or numbers"
                                             : "a single string, number or boolean");
    snprintf(number.text, sizeof(number.text), "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    return read_text(row, number.text, owner, err);
}

int setting_read(const struct setting *row, const json_t *value, void *owner, struct error *err)
{
    clear(row, owner);
    if (!row->capacity || !json_is_array(value))
        return read_scalar(row, value, owner, err);
    if (json_array_size(value) == 0 && (row->fallback || row->choice || row->is_filter))
        return error_set(err, STATUS_BAD_INPUT, "the list is empty");
    for (size_t i = 0; i < json_array_size(value); i++)
        if (read_scalar(row, json_array_get(value, i), owner, err) < 0)
            return -1;
    return 0;
}

void setting_reset(const struct setting *row, void *owner)
{
    struct error ignored; /* a unit test reads every default */

    clear(row, owner);
    if (row->fallback)
        read_text(row, row->fallback, owner, &ignored);
}

json_t *setting_write(const struct setting *row, const void *owner)
{
    const char *field = (const char *)owner + row->offset;
    unsigned count = row->capacity ? *count_of(row, (void *)owner) : 1;

    if (count == 0)
        return NULL;
    if (!row->capacity || (count == 1 && row->choice == CHOICE_SIZE))
        return row->type->write(row, field);

    json_t *list = json_array();
    for (unsigned i = 0; i < count; i++)
        json_array_append_new(list, row->type->write(row, field + i * row->size));
    return list;
}
