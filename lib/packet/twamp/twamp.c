#include "packet/twamp/twamp.h"

#include <math.h>

#define UNKNOWN_ERROR (16 * SECOND)

nanos_t twamp_stamp_to_nanos(uint64_t stamp, uint16_t estimate, nanos_t near, nanos_t tai_less_utc)
{
    if (!(estimate & ESTIMATE_PTP))
        return ntp_to_nanos(stamp, near);

    int64_t seconds = near / SECOND;
    seconds += (int32_t)((uint32_t)(stamp >> 32) - (uint32_t)seconds);
    return seconds * SECOND + (nanos_t)(stamp & UINT32_MAX) - tai_less_utc;
}

uint16_t estimate_encode(nanos_t error, bool synchronized)
{
    double units = ldexp((double)(error == NANOS_UNDEFINED ? UNKNOWN_ERROR : error), 32) / SECOND;
    unsigned scale = 0;

    for (; units > UINT8_MAX; scale++)
        units /= 2;
    return (uint16_t)((synchronized ? ESTIMATE_SYNCHRONIZED : 0) | scale << 8 |
                      (unsigned)fmax(1, ceil(units)));
}

nanos_t estimate_error(uint16_t estimate)
{
    unsigned multiplier = estimate & 0xffU;

    if (multiplier == 0)
        return NANOS_UNDEFINED;
    /* The field can claim 17,000 years. The cap leaves room to add errors together. */
    return (nanos_t)fmin(ceil(ldexp(multiplier, (estimate >> 8 & 0x3f) - 32) * SECOND), 0x1p60);
}
