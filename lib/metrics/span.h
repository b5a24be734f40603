/* Differences of times that may be missing or absurd, as a far clock's or a file's can be. */
#pragma once

#include "base/nanos.h"

/* 146 years. Two spans within this can be subtracted without overflow. */
#define SPAN_LIMIT (((nanos_t)1 << 62) - 1)

/* to - from; undefined if either is, or if it is beyond SPAN_LIMIT. */
static inline nanos_t span_between(nanos_t from, nanos_t to)
{
    nanos_t span;

    if (from == NANOS_UNDEFINED || to == NANOS_UNDEFINED ||
        __builtin_sub_overflow(to, from, &span) || span > SPAN_LIMIT || span < -SPAN_LIMIT)
        return NANOS_UNDEFINED;
    return span;
}

/* time + span, stopping at the ends of the type. */
static inline nanos_t time_plus(nanos_t time, nanos_t span)
{
    nanos_t sum;

    if (__builtin_add_overflow(time, span, &sum))
        return span > 0 ? INT64_MAX : INT64_MIN;
    return sum;
}

static inline nanos_t time_min(nanos_t a, nanos_t b)
{
    return a < b ? a : b;
}

static inline nanos_t time_max(nanos_t a, nanos_t b)
{
    return a > b ? a : b;
}
