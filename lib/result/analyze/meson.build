sources += files(
    'analysis.c',
    'csv_header.c',
    'csv_labels.c',
    'csv_table.c',
    'csv_values.c',
    'input.c',
    'replay_binary.c',
    'replay_rows.c',
    'rows.c',
    'rows_order.c',
    'text_reader.c',
)
subdir('import')
