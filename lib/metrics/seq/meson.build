sources += files('ranges.c', 'seqset.c')
