sources += files('attempt.c', 'trial_series.c')
