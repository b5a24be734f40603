foreach name, wrapped : {
    'socket': ['interface_drops'],
    'hardware': ['ioctl', 'setsockopt', 'recvmmsg', 'phc_open', 'phc_read'],
}
    wraps = []
    foreach function : wrapped
        wraps += '-Wl,--wrap=' + function
    endforeach
    program = executable(
        'kernel_' + name,
        ['test_@0@.c'.format(name), 'veth.c'],
        dependencies: [libs['port'], cmocka],
        link_args: wraps,
    )
    test('kernel_' + name, program, suite: 'port', timeout: 180)
endforeach
