sources += files('exception.c', 'neighbour_table.c', 'neighbours.c', 'tun.c')
