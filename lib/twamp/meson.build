sources = files(
    'channel.c',
    'client.c',
    'keys.c',
    'message.c',
    'server.c',
    'server_fsm.c',
    'session_table.c',
    'tcp.c',
)
