sources += files(
    'block.c',
    'copy_times.c',
    'csv_writer.c',
    'singleton_writer.c',
    'sink.c',
    'table_faults.c',
)
