sources += files('demux.c', 'receiver.c')
