sources += files('context.c', 'format.c', 'progress.c', 'registry.c', 'table.c', 'verdict.c')
