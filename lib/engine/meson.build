sources = files(
    'engine.c',
    'flow.c',
    'flow_replace.c',
    'flow_table.c',
    'lcore_cmd.c',
    'record.c',
    'worker.c',
)
subdir('query')
subdir('reflector')
subdir('rx')
subdir('slow_path')
subdir('stats')
subdir('twamp')
subdir('tx')
