sources += files('availability.c', 'check.c', 'judge.c', 'outcome.c', 'validity.c')
