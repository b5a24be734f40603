sources += files('y1564.c')
