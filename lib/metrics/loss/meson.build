sources += files('in_flight.c', 'periods.c', 'sent_log.c')
