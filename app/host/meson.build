sources += files('check_cpus.c', 'check_devices.c', 'doctor.c', 'nics.c', 'ports.c', 'sysfs.c')
