sources += files(
    'control_sessions.c',
    'extended_reply.c',
    'incident.c',
    'reflector.c',
    'return_routes.c',
    'sessions.c',
)
