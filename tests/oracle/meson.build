# The oracle holds all of the program, with stand-ins for these functions.
wrapped = [
    'main',
    # simulated_time.c
    'clock_gettime',
    'clock_sync_query',
    'command_emit',
    'eal_start',
    'eal_stop',
    'host_clock_start',
    'interrupt_install',
    'interrupt_requested',
    'nanosleep',
    'progress_line_show',
    'rte_eal_remote_launch',
    'rte_eal_wait_lcore',
    'sched_yield',
    # reuse.c
    'delay_line_free',
    'delay_line_init',
    'log_queue_start',
    'port_pool_create',
    'profile_find',
    'rte_mempool_free',
    'rte_ring_create_elem',
    'rte_ring_free',
    'suggestion_offer',
]

rules = static_library(
    'oracle_rules',
    files(
        'compare.c',
        'evidence.c',
        'population.c',
        'product.c',
        'ranges.c',
        'rates.c',
        'setup.c',
        'tally.c',
        'truth.c',
    ),
    dependencies: libs['port'],
)

oracle = executable(
    'oracle',
    files('main.c', 'reuse.c', 'scenario.c', 'simulated_time.c'),
    objects: ippmeter.extract_all_objects(recursive: true),
    include_directories: '../../app',
    link_with: rules,
    dependencies: [libs['control'], dependency('libcurl')],
    link_args: '-Wl,--wrap=' + ',--wrap='.join(wrapped),
)

test(
    'rules',
    executable('test_oracle', 'test_oracle.c', link_with: rules, dependencies: [libs['port'], cmocka]),
    suite: 'oracle',
)
test('simulated-time', oracle, args: '600', suite: 'oracle', timeout: 300)
test('real-time', oracle, args: ['24', '--real-time'], env: {'IPPMETER': ippmeter.full_path()}, suite: 'oracle', timeout: 300)
