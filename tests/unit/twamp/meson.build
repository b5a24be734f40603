names = ['keys', 'recorded', 'timers']
support = files('fake_server.c')
