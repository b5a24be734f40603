sources += files('attribution.c', 'far_clock.c', 'split.c')
