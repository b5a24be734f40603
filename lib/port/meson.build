sources = files(
    'cpus.c',
    'device.c',
    'dpdk_log.c',
    'eal.c',
    'eal_args.c',
    'ethdev.c',
    'huge_pages.c',
    'name.c',
    'pci.c',
    'pool.c',
    'port.c',
    'profile.c',
)
# pkg-config leaves the drivers out, and rte_eth_from_rings() is in one.
needs = [dpdk, numa, jansson, cc.find_library('rte_net_ring')]

subdir('kernel')
