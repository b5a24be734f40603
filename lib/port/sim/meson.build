sources += files('far_end.c', 'link.c', 'nic.c', 'options.c', 'path.c', 'store.c', 'values.c')
