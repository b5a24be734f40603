sources += files('connection.c', 'dedup.c', 'rtd.c', 'segment.c', 'sequence.c')
