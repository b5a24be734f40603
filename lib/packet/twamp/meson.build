sources += files(
    'hmac.c',
    'packet_auth.c',
    'packet_format.c',
    'reflect_any.c',
    'reflect_plain.c',
    'request.c',
    'tlv.c',
    'twamp.c',
)
