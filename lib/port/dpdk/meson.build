sources += files(
    'attach.c',
    'backlog.c',
    'device.c',
    'driver.c',
    'ethdev.c',
    'memif.c',
    'pci.c',
    'xdp.c',
)
