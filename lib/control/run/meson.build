sources += files('job.c', 'pending_change.c', 'queue.c', 'run.c', 'run_writer.c', 'runner.c')
