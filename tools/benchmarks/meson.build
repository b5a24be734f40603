# Loads for the benchmarks, which build them when they need them.
foreach name : ['compressed_run', 'feed', 'pump']
    executable(name, name + '.c', dependencies: libs['procedure'], build_by_default: false)
endforeach
