sources += files('in_flight.c', 'sent_log.c')
