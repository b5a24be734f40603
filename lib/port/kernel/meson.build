sources += files(
    'ethtool.c',
    'interface.c',
    'receive.c',
    'route.c',
    'send.c',
    'socket.c',
    'stamps.c',
)
