names = ['address', 'output_file', 'quantity', 'text']
