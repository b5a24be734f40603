#include "base/vector.h"

enum vector_width vector_width;

#ifdef __x86_64__
__attribute__((constructor)) static void choose_width(void)
{
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2"))
        return;
    vector_width = VECTOR_AVX2;
    /* CPUs from before VBMI2 lower their clock for these vectors, which disturbs send times. */
    if (__builtin_cpu_supports("avx512vbmi2") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        vector_width = VECTOR_AVX512;
}
#endif
