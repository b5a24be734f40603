sources = []
foreach name : ['main.c', 'command.c', 'help.c', 'analyze.c', 'metrics.c', 'observe.c', 'reflect.c', 'run.c']
    if import('fs').exists(name)
        sources += files(name)
    endif
endforeach
subdir('host')
subdir('observe')
subdir('view')

if import('fs').exists('main.c')
    ippmeter = executable('ippmeter', sources, dependencies: libs['procedure'], install: true)
endif
