sources = files(
    'build.c',
    'check_run.c',
    'check_sla.c',
    'check_stream.c',
    'flags.c',
    'pipeline.c',
    'plain_json.c',
    'schema.c',
    'registry.c',
    'registry_json.c',
    'setting.c',
    'sla.c',
    'table.c',
    'to_json.c',
    'types.c',
)
needs = [jansson]
