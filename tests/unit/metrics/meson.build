names = ['rfc', 'faults', 'scale', 'split', 'properties', 'calibration', 'merge', 'batch', 'roll_up', 'sampling']
support = files('oracle.c', 'trace.c')
