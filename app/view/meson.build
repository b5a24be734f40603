sources += files('context.c', 'format.c', 'progress.c', 'table.c')
