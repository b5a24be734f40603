sources += files(
    'context.c',
    'format.c',
    'progress.c',
    'registry.c',
    'selftest.c',
    'sweep.c',
    'table.c',
    'trial_series.c',
    'verdict.c',
)
