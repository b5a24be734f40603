sources = files(
    'capture.c',
    'connection.c',
    'copies.c',
    'decoder.c',
    'filter.c',
    'fragments.c',
    'half_trip.c',
    'link.c',
    'observer.c',
    'pcapng.c',
    'playback.c',
    'segment.c',
    'sequence.c',
    'source.c',
    'spool.c',
)
needs = [dependency('libpcap'), dependency('zlib')]
