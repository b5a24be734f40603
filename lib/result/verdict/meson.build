sources += files('availability.c', 'check.c', 'judge.c', 'validity.c', 'verdict.c')
