sources += files('registry.c', 'registry_json.c')
