sources = files()
needs = [dpdk, numa]

subdir('kernel')
