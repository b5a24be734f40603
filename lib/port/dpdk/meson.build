sources += files('device.c', 'driver.c', 'ethdev.c', 'memif.c', 'pci.c', 'xdp.c')
