sources += files(
    'attempt.c',
    'back_to_back.c',
    'campaign.c',
    'latency.c',
    'load.c',
    'rfc2544.c',
    'throughput.c',
    'y1564.c',
)
