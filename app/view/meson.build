sources += files('context.c', 'format.c', 'progress.c', 'table.c', 'verdict.c')
