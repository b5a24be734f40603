sources += files('dns_log.c', 'query_ids.c', 'query_rx.c', 'query_tx.c')
