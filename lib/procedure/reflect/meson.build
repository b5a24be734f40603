sources += files('incident_log.c', 'reflection.c', 'return_watch.c', 'session_host.c')
