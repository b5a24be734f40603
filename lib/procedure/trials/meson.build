sources += files('attempt.c', 'far_end.c', 'trial_series.c')
