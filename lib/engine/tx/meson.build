sources += files('pacer.c', 'sender.c', 'tx_burst.c')
