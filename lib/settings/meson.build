sources = files(
    'advice.c',
    'build.c',
    'destination.c',
    'flags.c',
    'host_names.c',
    'pipeline.c',
    'plain_json.c',
    'schema.c',
    'setting.c',
    'sla.c',
    'table.c',
    'to_json.c',
    'types.c',
)
subdir('check')
subdir('registry')

needs = [jansson]
