sources += files('block.c', 'csv_writer.c', 'singleton_writer.c', 'sink.c')
