#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#undef error_set
#undef error_prefix
#undef error_no_memory

int error_set(struct error *err, enum status status, const char *format, ...)
{
    char message[sizeof(err->message)]; /* an argument may be the old message */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    memcpy(err->message, message, strlen(message) + 1);
    err->status = status;
    return -1;
}

int error_prefix(struct error *err, const char *format, ...)
{
    char prefix[sizeof(err->message) / 2]; /* a long path must leave room for the cause */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(prefix, sizeof(prefix), format, arguments);
    va_end(arguments);
    return error_set(err, err->status, "%s: %s", prefix, err->message);
}

int error_no_memory(struct error *err)
{
    return error_set(err, STATUS_CANNOT_MEASURE, "out of memory");
}

static int warnings_hold(const struct warnings *list, const char *message)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->messages[i], message) == 0)
            return 1;
    return 0;
}

void warnings_add(struct warnings *list, const char *format, ...)
{
    char message[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    if (warnings_hold(list, message))
        return;

    char *copy = strdup(message);
    char **grown = copy ? reallocarray(list->messages, list->count + 1, sizeof(*grown)) : NULL;
    if (!grown) {
        /* With no memory to keep it, the user must still see it. */
        fprintf(stderr, "ippmeter: warning: %s\n", message);
        free(copy);
        return;
    }
    list->messages = grown;
    list->messages[list->count++] = copy;
}

void warnings_append(struct warnings *list, const struct warnings *more)
{
    for (size_t i = 0; i < more->count; i++)
        warnings_add(list, "%s", more->messages[i]);
}

void warnings_free(struct warnings *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->messages[i]);
    free(list->messages);
    *list = (struct warnings){0};
}
