sources += files('events.c', 'interval_publisher.c', 'monitor.c', 'prometheus.c', 'telemetry.c')
