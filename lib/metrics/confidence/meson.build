sources += files('batches.c', 'beta.c', 'sampling.c')
