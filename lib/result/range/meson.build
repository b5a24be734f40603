sources += files('loss_range.c', 'range_json.c', 'rate_range.c', 'stamp_error.c', 'time_range.c')
