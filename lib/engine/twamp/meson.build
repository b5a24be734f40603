sources += files('extended.c', 'final_query.c', 'tlv_stats.c')
