names = ['rfc', 'faults', 'scale', 'split', 'properties', 'calibration', 'merge', 'batch']
support = files('oracle.c', 'trace.c')
