sources = files(
    'calibrate.c',
    'cautions.c',
    'context.c',
    'measurement.c',
    'procedure.c',
    'reflection.c',
    'rig.c',
    'route.c',
    'sweep.c',
    'uncertainty.c',
)
