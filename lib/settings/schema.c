#include "settings/schema.h"

#include "settings/types.h"

static json_t *words_of(const struct setting *row)
{
    json_t *words = json_array();

    for (size_t i = 0; row->words[i]; i++)
        json_array_append_new(words, json_string(row->words[i]));
    if (!row->fallback)
        json_array_append_new(words, json_string("none"));
    return words;
}

static json_t *value_schema(const struct setting *row)
{
    if (row->words)
        return json_pack("{s:s, s:o}", "type", "string", "enum", words_of(row));
    if (!row->type->placeholder)
        return json_pack("{s:s}", "type", "boolean");
    if (row->type->verbatim)
        return json_pack("{s:s, s:I, s:I}", "type", "string", "minLength", (json_int_t)row->least,
                         "maxLength", (json_int_t)row->size - 1);
    if (row->type->write == type_integer.write)
        return json_pack("{s:[ss], s:I, s:I}", "type", "integer", "string", "minimum",
                         (json_int_t)row->least, "maximum", (json_int_t)row->most);
    return json_pack("{s:[ss]}", "type", "string", "number");
}

json_t *setting_schema(const struct setting *row)
{
    json_t *forms = json_pack("[o]", value_schema(row));

    if (row->capacity) {
        json_array_append_new(forms,
                              json_pack("{s:s, s:o, s:I}", "type", "array", "items",
                                        value_schema(row), "maxItems", (json_int_t)row->capacity));
        if (row->words)
            json_array_append_new(forms, json_pack("{s:s, s:s}", "type", "string", "pattern", ","));
    }
    json_array_append_new(forms, json_pack("{s:s}", "type", "null"));
    return json_pack("{s:s, s:s*, s:o}", "description", row->help, "default", row->fallback,
                     "anyOf", forms);
}

static json_t *properties_of(bool whole_run, bool (*wanted)(const struct setting *row))
{
    json_t *properties = json_object();

    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *row = &settings_table[i];

        if (row->groups & SETTINGS_RUN && (whole_run || row->per_stream) &&
            (!wanted || wanted(row)))
            json_object_set_new(properties, row->name, setting_schema(row));
    }
    return properties;
}

static json_t *object_schema(json_t *properties)
{
    return json_pack("{s:s, s:o, s:b}", "type", "object", "properties", properties,
                     "additionalProperties", false);
}

json_t *settings_schema(bool (*wanted)(const struct setting *row))
{
    json_t *run = properties_of(true, wanted), *stream = properties_of(false, wanted);

    json_object_set_new(stream, "description", json_pack("{s:s}", "type", "string"));
    json_object_set_new(run, "$schema", json_pack("{s:s}", "type", "string"));
    json_object_set_new(run, "streams",
                        json_pack("{s:s, s:s, s:i, s:i, s:o}", "description",
                                  "each takes the stream settings above as its defaults", "type",
                                  "array", "minItems", 1, "maxItems", SETTINGS_MAX_STREAMS, "items",
                                  object_schema(stream)));
    return object_schema(run);
}
