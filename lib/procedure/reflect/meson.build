sources += files('reflection.c', 'session_host.c')
