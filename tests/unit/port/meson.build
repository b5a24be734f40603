subdir('kernel')

played = {
    'support': ['fake_driver.c'],
    'wrapped': [
        'host_clock_poll',
        'host_kernel_now',
        'nanos_sleep',
        'phc_open',
        'phc_read',
        'rte_eal_hotplug_add',
        'rte_eth_dev_configure',
        'rte_eth_dev_flow_ctrl_get',
        'rte_eth_dev_flow_ctrl_set',
        'rte_eth_dev_fw_version_get',
        'rte_eth_dev_get_mtu',
        'rte_eth_dev_get_port_by_name',
        'rte_eth_dev_info_get',
        'rte_eth_dev_set_mtu',
        'rte_eth_dev_start',
        'rte_eth_fec_get',
        'rte_eth_fec_set',
        'rte_eth_link_get',
        'rte_eth_link_get_nowait',
        'rte_eth_read_clock',
        'rte_eth_rx_queue_setup',
        'rte_eth_stats_get',
        'rte_eth_timesync_enable',
        'rte_eth_timesync_read_time',
        'rte_eth_timesync_read_tx_timestamp',
        'rte_eth_tx_burst_mode_get',
        'rte_eth_tx_queue_setup',
        'rte_eth_xstats_get_by_id',
        'rte_eth_xstats_get_id_by_name',
        'rte_eth_xstats_get_names',
        'rte_version_month',
        'rte_version_year',
    ],
}

foreach name, plan : {
    'drivers': played,
    'intel': played,
    'mlx5': played,
    'start': played,
    'sweep': {
        'support': [],
        'wrapped': ['host_clock_poll', 'host_kernel_now', 'nanos_sleep', 'path_send'],
    },
    'huge_pages': {'support': [], 'wrapped': []},
    'memif': {'support': [], 'wrapped': []},
}
    wraps = []
    foreach function : plan['wrapped']
        wraps += '-Wl,--wrap=' + function
    endforeach
    program = executable(
        'port_' + name,
        ['test_@0@.c'.format(name), plan['support']],
        dependencies: [libs['engine'], cmocka],
        link_args: wraps,
    )
    test(name, program, suite: 'port', workdir: meson.project_source_root(), timeout: 180)
endforeach
