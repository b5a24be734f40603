#include "settings/advice.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "settings/types.h"

static void advise(struct settings *settings, const char *sentence)
{
    size_t used = strlen(settings->advice);

    if (!strstr(settings->advice, sentence) &&
        used + strlen(sentence) + 1 < sizeof(settings->advice))
        snprintf(settings->advice + used, sizeof(settings->advice) - used, "%s\n", sentence);
}

/* A limit on a time or a rate, or a service's rate. A percentage is refused without its sign. */
static bool needs_unit(const struct setting *row)
{
    return row->type == &type_bandwidth ||
           (row->type == &type_span && strncmp(row->name, "max_", 4) == 0);
}

/* The value as typed, if it is a number other than zero with no unit after it; else empty. */
static struct short_text bare_number(const json_t *value)
{
    struct short_text typed = {""};

    if (json_is_number(value))
        typed = number_text(json_number_value(value));
    else if (json_is_string(value))
        snprintf(typed.text, sizeof(typed.text), "%s", json_string_value(value));

    struct short_text number = {""};
    const char *text = text_trim(typed.text);

    if (*text && strchr("0123456789.", text[strlen(text) - 1]) && strpbrk(text, "123456789"))
        snprintf(number.text, sizeof(number.text), "%s", text);
    return number;
}

/* own is the pipeline's object for one stream, or NULL. */
static void advise_of_unit(const struct settings_request *request, const json_t *own,
                           const struct setting *row, struct settings *settings)
{
    const json_t *flag = json_object_get(request->flags, row->name);
    const json_t *value = flag ? flag : json_object_get(own, row->name);
    struct short_text number =
        bare_number(value ? value : json_object_get(request->pipeline, row->name));
    bool is_time = row->type == &type_span;
    char sentence[400];

    snprintf(sentence, sizeof(sentence),
             "%s %s has no unit, so it means %s %s; give the unit that you mean, as in %s%s",
             flag ? setting_flag(row->name).text : row->name, number.text, number.text,
             is_time ? "seconds" : "packets a second", number.text, is_time ? "ms" : "Mbps");
    if (*number.text)
        advise(settings, sentence);
}

void settings_advise(const struct settings_request *request, struct settings *settings)
{
    const json_t *streams = json_object_get(request->pipeline, "streams");

    for (const struct setting *row = settings_table; row < settings_table + settings_table_size;
         row++) {
        if (!(row->groups & settings->group) || !needs_unit(row) ||
            !settings_given(settings, row->name))
            continue;
        for (size_t i = 0; i == 0 || i < json_array_size(streams); i++)
            advise_of_unit(request, json_array_get(streams, i), row, settings);
    }
    if (settings->group == SETTINGS_RUN && settings_given(settings, "dst") &&
        !settings_given(settings, "port") && strcmp(settings->port, "sim") == 0)
        advise(settings,
               "dst is given but no port, so this ran on the simulated link, and no packet "
               "went to that destination; name the interface with --port");
}

void settings_warn(const struct settings *settings, struct warnings *warnings)
{
    const char *advice = settings->advice;

    for (size_t at = 0, length; advice[at]; at += length + 1) {
        length = strcspn(&advice[at], "\n");
        warnings_add(warnings, "%.*s", (int)length, &advice[at]);
    }
}
