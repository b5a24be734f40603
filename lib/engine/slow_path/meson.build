sources += files('exception.c', 'neighbours.c', 'tun.c')
