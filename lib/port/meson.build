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
# pkg-config leaves the drivers out, and rte_eth_from_rings() is in one. It must be this DPDK's,
# where the host has two.
net_ring = cc.find_library('rte_net_ring', dirs: dpdk.get_variable('libdir'))
needs = [dpdk, numa, jansson, net_ring]

subdir('kernel')
subdir('sim')
