sources += files('demux.c', 'receiver.c', 'rewritten.c')
