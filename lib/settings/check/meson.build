sources += files(
    'metric.c',
    'queries.c',
    'run.c',
    'selftest.c',
    'sla.c',
    'spread.c',
    'stream.c',
    'twamp.c',
)
