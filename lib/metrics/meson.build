sources = files(
    'batch.c',
    'calibration.c',
    'counts.c',
    'merge.c',
    'meter.c',
    'sample.c',
    'summary.c',
)
subdir('delay')
subdir('loss')
subdir('order')
subdir('seq')
subdir('two_way')
