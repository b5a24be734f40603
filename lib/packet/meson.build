sources = files('frame.c', 'icmp.c', 'neighbour.c', 'probe.c', 'reflect.c', 'twamp.c')
