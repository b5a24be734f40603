/* Quantities with units, as users type them: in any letter case, with spaces, with a decimal point
 * or comma, and with thousands in groups. What could be read in two ways, as "1,500ms", is refused.
 */
#pragma once

#include <stdint.h>

#include "base/error.h"
#include "base/nanos.h"

enum rate_unit {
    RATE_PPS,
    RATE_BPS,     /* frame bits, FCS included */
    RATE_PERCENT, /* of line rate */
    RATE_MAX,
};

struct rate {
    enum rate_unit unit;
    double value;
};

/* "250us", "-1.5ms", "15min"; a bare number is seconds. Exact to the nanosecond. */
int quantity_parse_time(const char *text, nanos_t *span, struct error *err);
/* "1000pps", "100Mbps", "50%", "max"; a bare number is packets a second. */
int quantity_parse_rate(const char *text, struct rate *rate, struct error *err);
/* "0.01%" gives 0.0001. The sign is required, except after 0: a bare 0.1 could mean either. */
int quantity_parse_fraction(const char *text, double *fraction, struct error *err);
int quantity_parse_integer(const char *text, int64_t least, int64_t most, int64_t *value,
                           struct error *err);
int quantity_parse_number(const char *text, double *value, struct error *err);

/* Text that quantity_parse_rate() reads back to the same rate. */
struct short_text rate_text(struct rate rate);
/* The shortest text that quantity_parse_number() reads back to the same number. */
struct short_text number_text(double value);
