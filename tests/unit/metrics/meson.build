names = ['rfc', 'faults', 'scale', 'reflected', 'properties', 'calibration']
support = files('oracle.c', 'trace.c')
