sources = files('decoder.c', 'fragments.c', 'observer.c', 'spool.c')
subdir('capture')
subdir('tcp')

needs = [dependency('libpcap'), dependency('zlib')]
