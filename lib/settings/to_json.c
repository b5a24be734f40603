#include "settings/table.h"

/* Of a choice, the one that was given applies, or else the one that has a default. */
static bool applies(const struct setting *row, const bool *given)
{
    return row->choice == CHOICE_NONE || given[row - settings_table] ||
           (row->fallback && !setting_rival(row, given));
}

static json_t *write_object(const struct settings *settings, bool per_stream, const void *owner,
                            const bool *given)
{
    json_t *object = json_object();

    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *row = &settings_table[i];

        if (row->groups & settings->group && row->per_stream == per_stream &&
            setting_serves(row, settings->procedure) && applies(row, given)) {
            json_t *value = setting_write(row, owner);

            if (value)
                json_object_set_new(object, row->name, value);
        }
    }
    return object;
}

json_t *settings_stream_to_json(const struct settings *settings,
                                const struct stream_settings *stream)
{
    return write_object(settings, true, stream, stream->given);
}

json_t *settings_to_json(const struct settings *settings)
{
    json_t *pipeline = write_object(settings, false, settings, settings->given);

    /* Only the operator may name it, and a client of the API must be able to repeat a run. */
    if (settings->fec == FEC_AUTO)
        json_object_del(pipeline, "fec");

    if (settings->stream_count == 0)
        return pipeline;

    json_t *streams = json_array();
    for (unsigned i = 0; i < settings->stream_count; i++)
        json_array_append_new(streams, settings_stream_to_json(settings, &settings->streams[i]));
    json_object_set_new(pipeline, "streams", streams);
    return pipeline;
}
