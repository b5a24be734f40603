#include "result/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "metrics/summary.h"

json_t *json_count(uint64_t count)
{
    return count == COUNT_UNKNOWN ? json_null() : json_integer((json_int_t)count);
}

json_t *json_nanos(nanos_t span)
{
    return span == NANOS_UNDEFINED ? json_null() : json_integer(span);
}

json_t *json_instant(nanos_t instant)
{
    return instant == NANOS_UNDEFINED ? json_null() : json_string(nanos_rfc3339(instant).text);
}

json_t *json_rounded(double value, int decimals)
{
    double scale = pow(10, decimals);

    if (!isfinite(value))
        return json_null();
    /* Adding zero turns -0.0 into 0.0. */
    return json_real(round(value * scale) / scale + 0.0);
}

/* A message may quote a file name that is not UTF-8, which JSON cannot hold. */
static json_t *message_text(const char *message)
{
    json_t *text = json_string(message);
    char *ascii = text ? NULL : strdup(message);

    if (!ascii)
        return text;
    for (char *at = ascii; *at; at++)
        if (*at & 0x80)
            *at = '?';
    text = json_string(ascii);
    free(ascii);
    return text;
}

json_t *json_texts(const struct warnings *texts)
{
    json_t *list = json_array();

    for (size_t i = 0; i < texts->count; i++)
        json_array_append_new(list, message_text(texts->messages[i]));
    return list;
}

json_t *json_at(const json_t *object, const char *path)
{
    for (;;) {
        size_t length = strcspn(path, ".");
        json_t *value = json_object_getn(object, path, length);

        if (!path[length])
            return json_is_null(value) ? NULL : value;
        object = value;
        path += length + 1;
    }
}

double json_number_at(const json_t *object, const char *path)
{
    const json_t *value = json_at(object, path);

    return json_is_number(value) ? json_number_value(value) : NAN;
}

nanos_t json_nanos_at(const json_t *object, const char *path)
{
    const json_t *value = json_at(object, path);

    if (json_is_real(value) && fabs(json_real_value(value)) < 0x1p62)
        return llround(json_real_value(value));
    return json_is_integer(value) ? json_integer_value(value) : NANOS_UNDEFINED;
}

nanos_t json_instant_at(const json_t *object, const char *path)
{
    struct error ignored;
    nanos_t instant;

    if (nanos_parse_rfc3339(json_text_at(object, path, ""), &instant, &ignored) < 0)
        return NANOS_UNDEFINED;
    return instant;
}

const char *json_text_at(const json_t *object, const char *path, const char *fallback)
{
    const char *text = json_string_value(json_at(object, path));

    return text ? text : fallback;
}

bool json_text_is(const json_t *object, const char *path, const char *text)
{
    return strcmp(json_text_at(object, path, ""), text) == 0;
}
