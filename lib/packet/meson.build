sources = files(
    'answer.c',
    'bulk.c',
    'dialect.c',
    'dns.c',
    'echo.c',
    'frame.c',
    'hmac.c',
    'icmp.c',
    'neighbour.c',
    'probe.c',
    'reassembly.c',
    'reflect.c',
    'request.c',
    'seal.c',
    'tlv.c',
    'twamp.c',
)
needs = [dependency('libcrypto', version: '>= 3.0')]
