sources += files('pacer.c', 'sender.c', 'stamp_log.c', 'tx_burst.c')
