sources += files('account.c', 'delay_line.c', 'far_end.c', 'link.c', 'nic.c', 'options.c', 'path.c', 'values.c')
