sources += files('client.c', 'ctl.c', 'order.c', 'print.c')
