sources += files('flow_stats.c', 'record_batch.c', 'send_error.c', 'stats.c')
