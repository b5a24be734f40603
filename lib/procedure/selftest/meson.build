sources += files('checks.c', 'plan.c', 'sample.c', 'selftest.c')
