names = ['date', 'decode', 'verdict']
