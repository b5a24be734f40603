sources += files('irtt.c', 'owamp.c', 'ping.c', 'twamp_capture.c', 'udp_flows.c')
