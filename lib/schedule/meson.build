sources = files('anderson_darling.c', 'exponential.c', 'schedule.c')
