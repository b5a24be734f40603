/* cmocka with the headers that it needs first, and checks of the error convention. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <string.h>

#include "base/error.h"

#define TEST(name) static void name(__attribute__((unused)) void **state)

/* Runs what follows for each item of an array, to which `item` points. */
#define FOR_EACH(item, array)                                                                      \
    for (__typeof__ (&(array)[0])(item) = (array);                                                 \
         (item) < (array) + sizeof(array) / sizeof((array)[0]); (item)++)

static inline void assert_accepted(int status, const struct error *err)
{
    if (status < 0)
        fail_msg("refused: %s", err->message);
}

static inline void assert_refused(int status, const struct error *err, const char *cause)
{
    if (status >= 0)
        fail_msg("accepted, but expected: %s", cause);
    if (!strstr(err->message, cause))
        fail_msg("\"%s\" lacks \"%s\"", err->message, cause);
    assert_int_equal(err->status, STATUS_BAD_INPUT);
}
