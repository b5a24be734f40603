#include "settings/registry/registry.h"

static json_t *fixed_settings(const struct registry_family *family)
{
    json_t *fixed = json_object();

    for (const struct registry_fixed *at = family->fixed; at->setting; at++)
        json_object_set_new(fixed, at->setting,
                            at->alternative ? json_sprintf("%s or %s", at->value, at->alternative)
                                            : json_string(at->value));
    return fixed;
}

static json_t *siblings(const struct registry_family *family)
{
    json_t *ids = json_array();

    for (unsigned i = 0; i < REGISTRY_SIZE; i++)
        if (registry[i].family == family)
            json_array_append_new(ids, json_integer(registry[i].id));
    return ids;
}

static json_t *describe(const struct registry_entry *entry)
{
    const struct registry_family *family = entry->family;
    json_t *example = family->sample == SAMPLE_PASSIVE
                          ? json_sprintf("ippmeter observe %s", family->example)
                          : json_sprintf("ippmeter run --metric %u %s", entry->id, family->example);

    return json_pack(
        "{si ss ss+ ss ss so so ss ss so ss so}", "id", entry->id, "name", entry->name, "uri",
        REGISTRY_URI, entry->name, "description", entry->description, "units",
        registry_units(entry), "reference", json_sprintf("RFC 8912 section %u", family->section),
        "fixed", fixed_settings(family), "also_fixed", family->always, "run_time", family->run_time,
        "reported_together", siblings(family), "pipeline", family->pipeline, "example", example);
}

json_t *registry_to_json(const struct registry_entry *only)
{
    json_t *entries = json_array();

    for (unsigned i = 0; i < REGISTRY_SIZE; i++)
        if (!only || only == &registry[i])
            json_array_append_new(entries, describe(&registry[i]));
    return entries;
}
