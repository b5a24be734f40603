project(
    'ippmeter',
    'c',
    version: '0.1.0',
    meson_version: '>= 1.0',
    default_options: ['c_std=gnu11', 'warning_level=2', 'werror=true', 'optimization=3', 'debug=true'],
)

cc = meson.get_compiler('c')
data_dir = get_option('datadir') / 'ippmeter'
assert(not data_dir.startswith('/'), 'datadir must lie under the prefix, where the program looks for it')

add_project_arguments(
    '-D_GNU_SOURCE',
    '-DALLOW_EXPERIMENTAL_API',
    '-DIPPMETER_VERSION="@0@"'.format(meson.project_version()),
    '-DIPPMETER_DATA_DIR="@0@"'.format(data_dir),
    '-Wshadow',
    '-Wmissing-prototypes',
    '-Wstrict-prototypes',
    '-Wformat=2',
    '-Wvla',
    # snprintf into a bounded buffer is how messages and names are cut to size here.
    cc.get_supported_arguments('-Wno-format-truncation'),
    language: 'c',
)

if get_option('fuzz')
    add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

# DPDK's rings order their accesses with compiler barriers on x86, which ThreadSanitizer cannot see.
if get_option('b_sanitize') == 'thread'
    add_project_arguments('-DRTE_USE_C11_MEM_MODEL', cc.get_supported_arguments('-Wno-tsan'), language: 'c')
endif

dpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')
jansson = dependency('jansson')
libm = cc.find_library('m')
numa = dependency('numa')
threads = dependency('threads')

subdir('lib')
subdir('app')
if get_option('tests')
    subdir('tests/unit')
    subdir('tests/fuzz')
    subdir('tests/oracle')
    subdir('tools/benchmarks')
endif

# Programs in the build folder find the shipped data through links laid out as in an installation.
build_data_dir = meson.project_build_root() / data_dir
run_command('mkdir', '-p', build_data_dir / 'schemas', check: true)
foreach folder : ['pipelines', 'drivers-config', 'app/web', 'tools/monitoring']
    install_subdir(folder, install_dir: data_dir)
    run_command('ln', '-sfr', meson.project_source_root() / folder, '-t', build_data_dir, check: true)
endforeach
foreach schema : ['lib/result/result.schema.json', 'lib/control/api.schema.json']
    install_data(schema, install_dir: data_dir / 'schemas')
    run_command('ln', '-sfr', meson.project_source_root() / schema, '-t', build_data_dir / 'schemas', check: true)
endforeach

configure_file(
    input: 'tools/ippmeter.service.in',
    output: 'ippmeter.service',
    configuration: {'bindir': get_option('prefix') / get_option('bindir')},
    install_dir: get_option('systemd_dir'),
)
install_subdir('docs', install_dir: get_option('datadir') / 'doc/ippmeter', strip_directory: true)
foreach document : [
    ['manual', 'ippmeter.1', get_option('mandir') / 'man1'],
    ['completion', 'ippmeter', get_option('datadir') / 'bash-completion/completions'],
    ['schema', 'pipeline.schema.json', data_dir / 'schemas'],
]
    custom_target(
        document[0],
        output: document[1],
        command: [ippmeter, 'generate', document[0], '-o', '@OUTPUT@'],
        install: true,
        install_dir: document[2],
    )
endforeach
