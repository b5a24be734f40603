sources += files(
    'account.c',
    'delay_line.c',
    'far_end.c',
    'link.c',
    'mac.c',
    'nic.c',
    'options.c',
    'path.c',
    'presets.c',
    'values.c',
)
