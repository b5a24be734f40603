sources += files('calibration_file.c', 'conditions.c')
