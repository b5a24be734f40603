sources += files('control_sessions.c', 'extended_reply.c', 'reflector.c', 'sessions.c')
