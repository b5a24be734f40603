sources += files(
    'check_cpus.c',
    'check_devices.c',
    'check_drivers.c',
    'check_stamps.c',
    'doctor.c',
    'nics.c',
    'ports.c',
    'sysfs.c',
)
