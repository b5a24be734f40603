sources = files(
    'batch.c',
    'calibration.c',
    'counts.c',
    'merge.c',
    'meter.c',
    'sample.c',
    'summary.c',
)
subdir('confidence')
subdir('delay')
subdir('duplication')
subdir('loss')
subdir('reordering')
subdir('seq')
subdir('two_way')
subdir('variation')
