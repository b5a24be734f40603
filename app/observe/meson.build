sources += files('connection_json.c', 'live.c', 'output.c', 'summary.c')
