/* The one table of settings, which drives flags, help, pipeline files and their JSON. To add a
 * setting, give it a field in settings.h, a row in table.c and a line in docs/settings.md. */
#pragma once

#include "settings/settings.h"

struct setting;

/* How one kind of value is read and written. In a list, each item is such a value. */
struct setting_type {
    const char *placeholder; /* for the help; NULL for a switch, which needs no value */
    int (*parse)(const struct setting *row, const char *text, void *value, struct error *err);
    json_t *(*write)(const struct setting *row, const void *value); /* NULL if it is unset */

    /* Optional: marks a value as unset, where all zeros does not. */
    void (*unset)(void *value);
    /* Optional: replaces a shorthand with the list that it stands for. */
    int (*expand)(char *text, size_t size, struct error *err);
    bool verbatim; /* free text, in which "none" is a word like any other */
};

/* Of the settings that share one of these, at most one applies. */
enum setting_choice { CHOICE_NONE, CHOICE_LENGTH, CHOICE_SIZE };

struct setting {
    const char *name;
    unsigned groups; /* of enum settings_group; a name has one row in each group */
    const struct setting_type *type;
    const char *help;
    const char *fallback; /* the default as a user would type it, or NULL */

    bool per_stream; /* the field is in struct stream_settings, not struct settings */
    size_t offset;
    size_t size;         /* of the field, or of one item of a list */
    size_t capacity;     /* of a list; 0 for a single value */
    size_t count_offset; /* of the unsigned that counts a list's items */

    int64_t least;
    int64_t most;
    const char *const *words; /* an enum's names in order, then NULL */
    enum setting_choice choice;
    unsigned procedures; /* a bit for each procedure that takes it; 0 for all */
    bool repeatable;     /* a flag given again adds to the list */
    bool dashed;         /* its value may look like a flag */
    bool is_filter;      /* unset lets everything in, so "none" and [] must not unset it */
};

extern const struct setting settings_table[];
extern const size_t settings_table_size;

extern const char *const procedure_names[];
extern const char *const protocol_names[];

/* selftest takes only a few settings, which check/selftest.c lists. */
bool setting_serves_selftest(const struct setting *row);

static inline bool setting_serves(const struct setting *row, enum procedure procedure)
{
    if (procedure == PROCEDURE_SELFTEST)
        return setting_serves_selftest(row);
    return row->procedures == 0 || row->procedures & 1U << procedure;
}

/* NULL if the group has no such setting. */
const struct setting *setting_lookup(enum settings_group group, const char *name);

/* Says what name might have been meant, or which command takes it, and returns -1. */
int setting_unknown(enum settings_group group, const char *name, bool as_flag, struct error *err);

/* "frame_size" gives "--frame-size". */
struct short_text setting_flag(const char *name);

/* To reset, read or write a setting, owner is the struct settings or struct stream_settings that
 * has the field. */
void setting_reset(const struct setting *row, void *owner);
int setting_read(const struct setting *row, const json_t *value, void *owner, struct error *err);
json_t *setting_write(const struct setting *row, const void *owner); /* NULL if it is unset */

/* Whether a value asks for the default: null, or "none" for a setting that has no default. */
bool setting_is_cleared_by(const struct setting *row, const json_t *value);

/* Another setting of the same choice that was given, or NULL. */
const struct setting *setting_rival(const struct setting *row, const bool *given);
