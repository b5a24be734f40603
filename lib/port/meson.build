sources = files(
    'cpus.c',
    'device.c',
    'dpdk_log.c',
    'driver.c',
    'driver_stamps.c',
    'eal.c',
    'eal_args.c',
    'ethdev.c',
    'huge_pages.c',
    'latch.c',
    'memif.c',
    'name.c',
    'nic_clock.c',
    'pci.c',
    'pool.c',
    'port.c',
    'profile.c',
    'stamps.c',
    'xdp.c',
)
# pkg-config leaves the drivers out, and rte_eth_from_rings() is in one.
needs = [dpdk, numa, jansson, cc.find_library('rte_net_ring')]

subdir('kernel')
subdir('sim')
