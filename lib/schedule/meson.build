sources = files('anderson_darling.c', 'schedule.c')
