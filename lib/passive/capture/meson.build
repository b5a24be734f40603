sources += files('capture.c', 'filter.c', 'link.c', 'pcapng.c', 'playback.c', 'source.c')
