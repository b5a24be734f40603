sources = files(
    'analysis.c',
    'block.c',
    'calibration_file.c',
    'conditions.c',
    'csv_writer.c',
    'decimal64.c',
    'dns_account.c',
    'figure_warnings.c',
    'figures.c',
    'json.c',
    'registry_metrics.c',
    'result.c',
    'singleton_writer.c',
    'sink.c',
)
subdir('read')
subdir('report')
subdir('verdict')
needs = [jansson, dependency('zlib')]
