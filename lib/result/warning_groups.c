#include "result/warning_groups.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define STREAM "stream "
#define LIKEWISE "; likewise "
#define MOST_NAMED 8

/* The length of the number at `at`, with its sign and unit: "-1.5ms". 0 if there is none, as in the
 * word "stream2". */
static size_t number_length(const char *start, const char *at)
{
    const char *end = at + (*at == '-');

    if (!isdigit((unsigned char)*end) || (at > start && isalnum((unsigned char)at[-1])))
        return 0;
    while (isalnum((unsigned char)*end) || *end == '%' ||
           (*end == '.' && isdigit((unsigned char)end[1])))
        end++;
    return (size_t)(end - at);
}

struct warning_kind warning_kind_of(const char *warning)
{
    const char *end = strstr(warning, LIKEWISE STREAM);
    struct warning_kind kind = {""};
    size_t used = 0;

    for (const char *at = warning; *at && at != end && used < sizeof(kind.text) - 1;) {
        size_t length = number_length(warning, at);

        kind.text[used++] = length ? '#' : *at;
        at += length ? length : 1;
    }
    return kind;
}

/* Where "stream NAME: " ends, or NULL if the warning is of no stream. */
static const char *body_of(const struct trial_result *trial, const char *warning)
{
    const char *name = warning + strlen(STREAM), *body = NULL;

    for (unsigned i = 0; !strncmp(warning, STREAM, strlen(STREAM)) && i < trial->stream_count;
         i++) {
        size_t length = strlen(trial->streams[i]->name);

        if (strncmp(name, trial->streams[i]->name, length) == 0 &&
            strncmp(name + length, ": ", 2) == 0 && (!body || name + length + 2 > body))
            body = name + length + 2;
    }
    return body;
}

/* " (5, 2ms)": the numbers of `body` that differ from those of `first`, which is of its kind. */
static struct short_text differences(const char *first, const char *body)
{
    struct short_text out = {""};
    size_t used = 0;

    for (const char *a = first, *b = body; *a && *b && used < sizeof(out.text) - 8;) {
        size_t in_a = number_length(first, a), in_b = number_length(body, b);

        if (in_b && (in_a != in_b || memcmp(a, b, in_b) != 0)) {
            snprintf(out.text + used, sizeof(out.text) - used - 1, "%s%.*s", used ? ", " : " (",
                     (int)in_b, b);
            used = strlen(out.text);
        }
        a += in_a ? in_a : 1;
        b += in_b ? in_b : 1;
    }
    if (used)
        out.text[used] = ')';
    return out;
}

/* `members` has the indexes of warnings of one kind. */
static void add_group(const struct trial_result *trial, const json_t *members,
                      struct warnings *into)
{
    char *const *messages = trial->warnings.messages;
    const char *first = messages[json_integer_value(json_array_get(members, 0))];
    size_t count = json_array_size(members), named = 1;
    char text[1024];

    snprintf(text, sizeof(text), "%s", first);
    for (; named < count && named <= MOST_NAMED; named++) {
        const char *other = messages[json_integer_value(json_array_get(members, named))];
        const char *body = body_of(trial, other);
        size_t used = strlen(text);

        if (used + (size_t)(body - other) + 2 * sizeof(struct short_text) > sizeof(text))
            break;
        snprintf(text + used, sizeof(text) - used, "%s%.*s%s", named == 1 ? LIKEWISE : ", ",
                 (int)(body - other - 2), other, differences(body_of(trial, first), body).text);
    }
    if (named < count)
        warnings_add(into, "%s, and %zu more streams", text, count - named);
    else
        warnings_add(into, "%s", text);
}

void warnings_group(struct trial_result *trial)
{
    struct warnings grouped = {0};
    json_t *groups = json_object(), *members;
    bool failed = false;
    const char *key;

    for (size_t i = 0; i < trial->warnings.count; i++) {
        const char *body = body_of(trial, trial->warnings.messages[i]);
        struct warning_kind kind = warning_kind_of(body ? body : "");

        if (!body)
            snprintf(kind.text, sizeof(kind.text), "%zu", i);
        if (!json_object_get(groups, kind.text))
            json_object_set_new_nocheck(groups, kind.text, json_array());
        failed |= json_array_append_new(json_object_get(groups, kind.text),
                                        json_integer((json_int_t)i)) < 0;
    }
    json_object_foreach (groups, key, members)
        if (!failed)
            add_group(trial, members, &grouped);
    json_decref(groups);
    if (failed)
        return;
    warnings_free(&trial->warnings);
    trial->warnings = grouped;
}

bool warnings_add_effect(struct warnings *warnings, const char *cause, const char *effect)
{
    for (size_t i = 0; i < warnings->count; i++) {
        char **message = &warnings->messages[i], *longer;

        if (!strstr(*message, cause))
            continue;
        if (strstr(*message, effect))
            return true;
        if (asprintf(&longer, "%s. %s", *message, effect) < 0)
            return false;
        free(*message);
        *message = longer;
        return true;
    }
    return false;
}
