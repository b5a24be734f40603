names = ['decode']
