sources += files('display.c', 'distribution.c', 'histogram.c', 'offsets.c')
