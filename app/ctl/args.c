#include "ctl/args.h"

#include <string.h>

#include "control/run/job.h"
#include "settings/flags.h"

static bool is_flag(const char *argument, const char *name)
{
    struct short_text flag = setting_flag(name);
    size_t length = strlen(flag.text);

    return strncmp(argument, flag.text, length) == 0 && strchr("=", argument[length]);
}

/* Each take_ function returns how many arguments it took, or -1. */
static int take_value(char **arguments, const char **value, struct error *err)
{
    const char *equals = strchr(arguments[0], '=');

    *value = equals ? equals + 1 : arguments[1];
    if (!*value || !**value || strncmp(*value, "--", 2) == 0)
        return error_set(err, STATUS_BAD_INPUT, "%.80s needs a value", arguments[0]);
    return equals ? 1 : 2;
}

static int take_plan_flag(const struct setting *row, char **arguments, json_t *settings,
                          struct error *err)
{
    const char *value = "true";
    int taken = row->type->placeholder || strchr(arguments[0], '=')
                    ? take_value(arguments, &value, err)
                    : 1;

    if (taken > 0)
        json_object_set_new(settings, row->name, json_string_nocheck(value));
    return taken;
}

static int take_flag(char **arguments, struct ctl_args *args, struct error *err)
{
    struct daemon_address *to = &args->address;
    const struct {
        const char *name;
        const char **value;
    } own[] = {{"socket", &to->socket},
               {"state_dir", &to->state_dir},
               {"url", &to->url},
               {"token_file", &to->token_file},
               {"ca_file", &to->ca_file}};

    for (size_t i = 0; i < sizeof(own) / sizeof(own[0]); i++)
        if (is_flag(arguments[0], own[i].name))
            return take_value(arguments, own[i].value, err);
    for (const struct setting *row = job_plan_table; row->name; row++)
        if (is_flag(arguments[0], row->name))
            return take_plan_flag(row, arguments, args->settings, err);
    return flags_take(SETTINGS_RUN, arguments, args->settings, err);
}

int ctl_args_read(char **arguments, struct ctl_args *args, struct error *err)
{
    *args = (struct ctl_args){.settings = json_object()};
    for (int taken; *arguments; arguments += taken) {
        taken = 1;
        if (**arguments == '-' && (*arguments)[1])
            taken = take_flag(arguments, args, err);
        else if (args->word_count < CTL_MAX_WORDS)
            args->words[args->word_count++] = *arguments;
        else
            taken =
                error_set(err, STATUS_BAD_INPUT,
                          "unexpected argument '%.200s'; see 'ippmeter ctl --help'", *arguments);
        if (taken < 0)
            return -1;
    }
    return 0;
}
