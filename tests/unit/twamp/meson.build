names = ['keys', 'recorded', 'timers']
support = files('desk.c')
