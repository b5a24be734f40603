/* Dates and times as people and programs write them:
 *
 *     2026-01-05T10:00:00.25Z      2026/01/05 10:00:00,25 +02       20260105T100000Z
 *     13.01.2026 10:00 CET         1/13/2026 10:00:00 AM UTC-5      Mon, 5 Jan 2026 10:00:00 GMT
 *     January 5, 2026 10:00 EST    Mon Jan  5 10:00:00 UTC 2026     05-Jan-2026 10:00:00 +0100 */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "base/nanos.h"

enum date_order { DATE_ORDER_UNKNOWN, DATE_DAY_FIRST, DATE_MONTH_FIRST };

/* An instant, and what its text left unsaid. */
struct date {
    nanos_t instant;
    enum date_order order; /* known only if the text itself shows it, as 13/01/2026 does */
    bool swappable;        /* day and month the other way round would be another date */
    bool dotted;           /* as 05.01.2026, which by custom has the day first */
    bool lacks_zone;       /* UTC was taken */
    bool lacks_seconds;
};

/* A swappable date is read in the given order, or with the day first if that is unknown. */
int date_read(const char *text, enum date_order order, struct date *date, struct error *err);

/* Refuses a date that is swappable, or has no zone. */
int date_parse(const char *text, nanos_t *instant, struct error *err);
