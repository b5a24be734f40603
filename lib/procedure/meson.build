sources = files(
    'calibrate.c',
    'cautions.c',
    'context.c',
    'leg.c',
    'measurement.c',
    'procedure.c',
    'reflection.c',
    'relay.c',
    'rig.c',
    'route.c',
    'sweep.c',
    'uncertainty.c',
)
