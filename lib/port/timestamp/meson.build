sources += files('detect.c', 'hardware.c', 'latch.c', 'nic_clock.c')
