sources += files(
    'context.c',
    'format.c',
    'progress.c',
    'registry.c',
    'sweep.c',
    'table.c',
    'trial_series.c',
    'verdict.c',
)
