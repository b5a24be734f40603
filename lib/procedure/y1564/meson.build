sources += files('information_rate.c', 'y1564.c')
