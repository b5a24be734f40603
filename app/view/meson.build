sources += files(
    'campaign.c',
    'context.c',
    'format.c',
    'progress.c',
    'registry.c',
    'sweep.c',
    'table.c',
    'verdict.c',
)
