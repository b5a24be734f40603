# Each folder is a static library that may use those listed before it. Its meson.build sets
# `sources`, and `needs` for outside dependencies. libs[NAME] links NAME and all before it.
libs = {}
above = declare_dependency(include_directories: '.', dependencies: [libm, threads])
foreach name : [
    'base',
    'metrics',
    'schedule',
    'packet',
    'clock',
    'passive',
    'settings',
    'result',
    'twamp',
    'port',
    'engine',
    'procedure',
    'control',
]
    sources = []
    needs = []
    subdir(name)
    if sources.length() > 0
        library = static_library(name, sources, dependencies: [above, needs])
        above = declare_dependency(link_with: library, dependencies: [above, needs])
    endif
    libs += {name: above}
endforeach
