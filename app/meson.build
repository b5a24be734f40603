sources = files(
    'analyze.c',
    'command.c',
    'help.c',
    'main.c',
    'metrics.c',
    'observe.c',
    'reflect.c',
    'report.c',
    'run.c',
    'serve.c',
)
subdir('ctl')
subdir('generate')
subdir('host')
subdir('observe')
subdir('view')

ippmeter = executable('ippmeter', sources, dependencies: [libs['control'], dependency('libcurl')], install: true)
