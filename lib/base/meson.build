sources = files(
    'address.c',
    'background.c',
    'datadir.c',
    'date.c',
    'decode.c',
    'error.c',
    'interrupt.c',
    'nanos.c',
    'output_file.c',
    'quantity.c',
    'text.c',
    'vector.c',
)
