sources += files('args.c', 'client.c', 'ctl.c', 'print.c')
