sources = files('appliance.c', 'daemon.c', 'daemon_ports.c')
subdir('api')
subdir('http')
subdir('intervals')
subdir('monitor')
subdir('run')
subdir('store')

needs = [
    dependency('libmicrohttpd', version: '>= 0.9.75'),
    dependency('sqlite3', version: '>= 3.37'),
    declare_dependency(compile_args: '-DDYGRAPHS_DIR="@0@"'.format(get_option('dygraphs_dir'))),
]
