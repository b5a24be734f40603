sources += files('completion.c', 'generate.c', 'manual.c', 'reference.c')
