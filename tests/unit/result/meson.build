names = ['date', 'decode']
