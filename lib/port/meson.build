sources = files('name.c', 'pool.c', 'port.c', 'profile.c')
subdir('dpdk')
subdir('eal')
subdir('kernel')
subdir('sim')
subdir('timestamp')

# pkg-config leaves the drivers out, and rte_eth_from_rings() is in one. It must be this DPDK's,
# where the host has two.
net_ring = cc.find_library('rte_net_ring', dirs: dpdk.get_variable('libdir'))
needs = [dpdk, numa, jansson, net_ring]
