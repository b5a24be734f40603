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
    'port_pool_create',
    'profile_find',
    'rte_mempool_free',
    'rte_ring_create_elem',
    'rte_ring_free',
]

oracle = executable(
    'oracle',
    files(
        'compare.c',
        'evidence.c',
        'main.c',
        'product.c',
        'ranges.c',
        'rates.c',
        'reuse.c',
        'scenario.c',
        'setup.c',
        'simulated_time.c',
        'tally.c',
        'truth.c',
    ),
    objects: ippmeter.extract_all_objects(recursive: true),
    include_directories: '../../app',
    dependencies: [libs['control'], dependency('libcurl')],
    link_args: '-Wl,--wrap=' + ',--wrap='.join(wrapped),
)
