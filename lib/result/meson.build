sources = files(
    'confidence.c',
    'figure_warnings.c',
    'figures.c',
    'json.c',
    'result.c',
    'trial_json.c',
    'trial_result.c',
    'warning_groups.c',
)
subdir('analyze')
subdir('calibration')
subdir('range')
subdir('registry')
subdir('report')
subdir('singletons')
subdir('verdict')

needs = [jansson, dependency('zlib'), dependency('libutf8proc')]
