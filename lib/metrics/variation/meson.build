sources += files('ipdv.c')
