sources = files('frame.c', 'icmp.c', 'neighbour.c', 'payload_simd.c', 'probe.c', 'reassembly.c')
subdir('query')
subdir('twamp')

needs = [dependency('libcrypto', version: '>= 3.0')]
