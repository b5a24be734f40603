names = ['probe', 'reassembly']
