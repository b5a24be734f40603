# NAME.c is a libFuzzer target, linked against the named folder of lib/. It starts from the files
# in seeds/NAME/, and uses NAME.dict if there is one.
fuzz_targets = {
    'capture': 'passive',
    'dns': 'packet',
    'flags': 'settings',
    'frame': 'packet',
    'pipeline': 'settings',
    'request': 'result',
    'report': 'result',
    'tcp': 'passive',
    'singleton_binary': 'result',
    'singleton_imports': 'result',
    'singleton_table': 'result',
    'key_file': 'twamp',
    'stamp_tlvs': 'packet',
    'twamp_control': 'twamp',
    'twamp_test': 'packet',
}

# The daemon's parser needs no DPDK, and all that does would double the fuzzers' build.
borrowed = {
    'request': files(
        '../../lib/control/api/client_settings.c',
        '../../lib/control/run/job.c',
        '../../lib/control/api/policy.c',
        '../../lib/control/store/document_names.c',
    ),
}

foreach name, folder : fuzz_targets
    if get_option('fuzz')
        executable(
            name,
            [name + '.c', 'support/no_resolver.c', borrowed.get(name, [])],
            dependencies: libs[folder],
            link_args: ['-fsanitize=fuzzer', '-Wl,--wrap=getaddrinfo'],
        )
    else
        # Every build compiles the targets, so that none falls behind the code.
        static_library('fuzz_' + name, name + '.c', dependencies: libs[folder])
    endif
endforeach
