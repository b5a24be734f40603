sources += files(
    'benchmark.c',
    'chart.c',
    'context.c',
    'csv.c',
    'html.c',
    'junit.c',
    'markup.c',
    'plots.c',
    'report.c',
    'tables.c',
)
