sources = files('fit.c', 'host.c', 'phc.c', 'ptp4l.c', 'realtime.c', 'sync.c')
