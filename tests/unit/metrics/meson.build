names = ['rfc', 'faults', 'scale', 'reflected', 'properties', 'calibration', 'join', 'batch']
support = files('oracle.c', 'trace.c')
