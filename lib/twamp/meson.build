sources = files(
    'channel.c',
    'client.c',
    'conversation.c',
    'keys.c',
    'message.c',
    'roster.c',
    'server.c',
    'tcp.c',
)
