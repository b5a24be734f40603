sources += files('reorder.c')
