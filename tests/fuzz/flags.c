/* A command line: a digit that picks the command's group of settings, then an argument a line. */
#include "settings/flags.h"
#include "settings_check.h"

#define MOST_ARGUMENTS 32

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;

    enum settings_group group = 1 << (data[0] & 7);
    char *text = fuzz_copy(data + 1, size - 1, 1), *rest = text;
    char *arguments[MOST_ARGUMENTS + 1] = {NULL};
    json_t *flags = json_object();
    struct error err;
    int taken = 0;

    for (size_t i = 0; i < MOST_ARGUMENTS && rest && *rest; i++)
        arguments[i] = strsep(&rest, "\n");
    for (char **at = arguments; *at && (taken = flags_take(group, at, flags, &err)) > 0;)
        at += taken;
    if (taken >= 0)
        require_repeatable(&(struct settings_request){.group = group, .flags = flags});
    json_decref(flags);
    free(text);
    return 0;
}
