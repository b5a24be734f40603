#include "settings/flags.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "settings/table.h"

static struct short_text name_of(const char *flag)
{
    struct short_text name;

    flag += strspn(flag, "-");
    snprintf(name.text, sizeof(name.text), "%.*s", (int)strcspn(flag, "="), flag);
    for (char *at = name.text; *at; at++)
        *at = *at == '-' ? '_' : (char)tolower((unsigned char)*at);
    return name;
}

static int keep(const struct setting *row, const char *text, json_t *flags, struct error *err)
{
    json_t *earlier = json_object_get(flags, row->name);
    json_t *value = json_string_nocheck(text); /* settings_build() names what is not UTF-8 */

    if (row->repeatable && json_is_array(earlier))
        return json_array_append_new(earlier, value) < 0 ? error_no_memory(err) : 0;
    if (row->repeatable && earlier)
        value = json_pack("[Oo]", earlier, value);
    return json_object_set_new(flags, row->name, value) < 0 ? error_no_memory(err) : 0;
}

static bool is_value_for(const struct setting *row, const char *next)
{
    if (!next)
        return false;
    if (!row->type->placeholder)
        return strcmp(next, "true") == 0 || strcmp(next, "false") == 0;
    return row->dashed || (strncmp(next, "--", 2) != 0 && strcmp(next, "-o") != 0);
}

static const struct setting *negated_switch(enum settings_group group, const char *name)
{
    const struct setting *row = strncmp(name, "no_", 3) ? NULL : setting_lookup(group, name + 3);

    return row && !row->type->placeholder ? row : NULL;
}

int flags_take(enum settings_group group, char *const *arguments, json_t *flags, struct error *err)
{
    struct short_text name = name_of(arguments[0]);
    const struct setting *row = setting_lookup(group, name.text);
    const struct setting *negated = negated_switch(group, name.text);
    const char *equals = strchr(arguments[0], '=');

    if (negated && !equals)
        return keep(negated, "false", flags, err) < 0 ? -1 : 1;
    if (!row)
        return setting_unknown(group, name.text, true, err);
    if (equals)
        return keep(row, equals + 1, flags, err) < 0 ? -1 : 1;
    if (is_value_for(row, arguments[1]))
        return keep(row, arguments[1], flags, err) < 0 ? -1 : 2;
    if (row->type->placeholder)
        return error_set(err, STATUS_BAD_INPUT, "%s needs a value: %s",
                         setting_flag(row->name).text, row->help);
    return keep(row, "true", flags, err) < 0 ? -1 : 1;
}
