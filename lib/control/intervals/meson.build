sources += files('interval_feed.c', 'partial.c', 'roll_up.c')
