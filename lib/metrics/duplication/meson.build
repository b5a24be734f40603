sources += files('duplicates.c')
