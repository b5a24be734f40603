sources += files('calibrate.c', 'sweep.c')
