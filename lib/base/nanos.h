/* Time: signed nanoseconds, as a span or as an instant since 1970 UTC. */
#pragma once

#include <stdint.h>
#include <time.h>

#include "base/error.h"

typedef int64_t nanos_t;

/* Stands for "unknown" or "undefined", so that zero never has to. */
#define NANOS_UNDEFINED INT64_MIN
#define NANOS_NEVER INT64_MAX

#define MICROSECOND ((nanos_t)1000)
#define MILLISECOND ((nanos_t)1000000)
#define SECOND ((nanos_t)1000000000)

/* Text returned by value, for use within one expression: printf("%s", nanos_text(t).text). */
struct short_text {
    char text[64];
};

static inline nanos_t nanos_from_timespec(struct timespec time)
{
    return (nanos_t)time.tv_sec * SECOND + time.tv_nsec;
}

/* A span in the unit that suits it, with every digit kept: "250us", "1.000102ms". */
struct short_text nanos_text(nanos_t span);

/* An instant as "2026-01-05T10:00:00.000000000Z". */
struct short_text nanos_rfc3339(nanos_t instant);
int nanos_parse_rfc3339(const char *text, nanos_t *instant, struct error *err);

/* Sleeps for at most span: a signal ends it early. */
void nanos_sleep(nanos_t span);
