names = ['ipv6', 'probe', 'reassembly']
