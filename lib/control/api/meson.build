sources += files(
    'api.c',
    'api_calibrations.c',
    'api_runs.c',
    'client_settings.c',
    'openapi.c',
    'policy.c',
)
