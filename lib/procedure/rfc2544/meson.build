sources += files('back_to_back.c', 'latency.c', 'rfc2544.c', 'rfc2544_trial.c', 'throughput.c')
