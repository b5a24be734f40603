sources += files('attribution.c', 'split.c')
