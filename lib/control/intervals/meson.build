sources += files('interval_csv.c', 'interval_feed.c', 'partial.c', 'roll_up.c', 'run_files.c')
