sources += files(
    'api.c',
    'api_calibrations.c',
    'api_intervals.c',
    'api_pipelines.c',
    'api_runs.c',
    'api_work.c',
    'client_settings.c',
    'openapi.c',
    'policy.c',
)
