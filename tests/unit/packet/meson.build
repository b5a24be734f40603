names = ['probe']
