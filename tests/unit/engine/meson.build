names = ['stats']
support = files('../metrics/oracle.c', '../metrics/trace.c')
