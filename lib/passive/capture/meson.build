sources += files(
    'capture.c',
    'census.c',
    'filter.c',
    'link.c',
    'pcapng.c',
    'playback.c',
    'source.c',
    'tunnel.c',
)
