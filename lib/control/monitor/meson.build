sources += files('events.c', 'monitor.c', 'prometheus.c', 'telemetry.c')
