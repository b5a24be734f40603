sources += files(
    'irtt.c',
    'log_line.c',
    'owamp.c',
    'ping.c',
    'ping_line.c',
    'twamp_capture.c',
    'udp_flows.c',
)
