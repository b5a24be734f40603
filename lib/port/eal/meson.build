sources += files('cpus.c', 'dpdk_log.c', 'eal.c', 'eal_args.c', 'huge_pages.c')
