/* The JSON Schema of a pipeline, made from the table of settings. */
#pragma once

#include "settings/table.h"

/* A schema of draft 2020-12 without references, so that it can stand inside another document. It
 * knows names and words in their plain spelling only, and leaves units to the parser. `wanted`
 * picks the settings to include; NULL takes all. */
json_t *settings_schema(bool (*wanted)(const struct setting *row));

/* Of one setting's value. */
json_t *setting_schema(const struct setting *row);
