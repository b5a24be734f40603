sources += files('decimal64.c', 'dns_stats.c', 'registry_metrics.c')
