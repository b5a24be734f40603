sources += files(
    'benchmark.c',
    'chart.c',
    'context.c',
    'csv.c',
    'figure_table.c',
    'html.c',
    'junit.c',
    'markup.c',
    'plots.c',
    'report.c',
    'selftest.c',
    'tables.c',
)
