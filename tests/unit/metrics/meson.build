names = ['rfc', 'faults', 'scale', 'reflected', 'properties', 'calibration', 'merge', 'batch']
support = files('oracle.c', 'trace.c')
