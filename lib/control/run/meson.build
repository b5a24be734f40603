sources += files('job.c', 'pending_change.c', 'queue.c', 'runner.c')
