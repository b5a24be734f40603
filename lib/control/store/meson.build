sources += files(
    'calibrations.c',
    'database.c',
    'documents.c',
    'interval_log.c',
    'packed.c',
    'recover.c',
    'retention.c',
    'run_rows.c',
    'run_store.c',
    'salvage.c',
    'state_v1.c',
    'store.c',
)
