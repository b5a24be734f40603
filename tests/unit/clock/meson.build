names = ['fit', 'host', 'sync']
link_args = {
    'host': ['-Wl,--wrap=clock_gettime'],
    'sync': ['-Wl,--wrap=adjtimex,--wrap=phc_open,--wrap=phc_read'],
}
