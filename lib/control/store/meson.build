sources += files('calibrations.c', 'journal.c', 'recover.c', 'run_store.c', 'store.c')
