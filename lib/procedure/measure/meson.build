sources += files(
    'context.c',
    'measurement.c',
    'queries.c',
    'reconfigure.c',
    'round.c',
    'run_warnings.c',
    'session_json.c',
    'session_setup.c',
    'spread.c',
    'stream_setup.c',
    'uncertainty.c',
)
