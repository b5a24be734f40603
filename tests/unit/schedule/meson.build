names = ['schedule']
