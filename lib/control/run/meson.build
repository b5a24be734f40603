sources += files('job.c', 'pending_change.c', 'queue.c', 'run.c', 'runner.c')
