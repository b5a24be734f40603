/* Loops that the compiler vectorises, built for each width and picked when the program starts,
 * since a package runs on other CPUs than it was built on. */
#pragma once

enum vector_width { VECTOR_PLAIN, VECTOR_AVX2, VECTOR_AVX512 };

/* The widest that suits this CPU. Tests lower it: every width must give the same results. */
extern enum vector_width vector_width;

#ifdef __x86_64__
#define VECTOR_TARGET(features) __attribute__((target(features)))
#else
#define VECTOR_TARGET(features)
#endif

/* Begins the definition of a static function, whose parameters' names follow the parameters:
 *
 *     VECTORISED(int, sum, (const int *terms, size_t count), terms, count) { ... }
 */
#define VECTORISED(type, name, parameters, ...)                                                    \
    static inline __attribute__((always_inline)) type name##_loop parameters;                      \
    __attribute__((noinline)) static type name##_plain parameters                                  \
    {                                                                                              \
        return name##_loop(__VA_ARGS__);                                                           \
    }                                                                                              \
    VECTOR_TARGET("avx2,bmi2") static type name##_avx2 parameters                                  \
    {                                                                                              \
        return name##_loop(__VA_ARGS__);                                                           \
    }                                                                                              \
    VECTOR_TARGET("avx512f,avx512dq,avx512vl,avx512bw,bmi2") static type name##_avx512 parameters  \
    {                                                                                              \
        return name##_loop(__VA_ARGS__);                                                           \
    }                                                                                              \
    static inline type name parameters                                                             \
    {                                                                                              \
        if (vector_width == VECTOR_AVX512)                                                         \
            return name##_avx512(__VA_ARGS__);                                                     \
        return vector_width == VECTOR_AVX2 ? name##_avx2(__VA_ARGS__) : name##_plain(__VA_ARGS__); \
    }                                                                                              \
    static inline type name##_loop parameters
