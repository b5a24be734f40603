names = ['rfc', 'faults', 'scale', 'split', 'properties', 'calibration', 'merge', 'batch', 'sampling']
support = files('oracle.c', 'trace.c')
