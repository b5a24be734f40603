/* What every fuzz target needs. */
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* For what must hold whatever the input. */
#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))

__attribute__((noreturn)) static inline void fuzz_fail(const char *what, const char *file, int line)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, what);
    abort();
}

/* A writable copy, to free, followed by exactly `room` zero bytes: the sanitizer guards the rest.
 */
static inline void *fuzz_copy(const uint8_t *data, size_t size, size_t room)
{
    void *copy = calloc(size + room ? size + room : 1, 1);

    REQUIRE(copy);
    return memcpy(copy, data, size);
}
