sources += files('context.c', 'format.c', 'table.c')
