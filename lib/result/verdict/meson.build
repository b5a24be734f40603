sources += files('availability.c', 'check.c', 'doubts.c', 'judge.c', 'outcome.c')
