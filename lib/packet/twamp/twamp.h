/* The open-mode test packets of TWAMP (RFC 5357 4) and STAMP (RFC 8762 4), and their time formats.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"

/* Offsets in the UDP payload. A reply begins with the same three fields as a request. */
enum {
    TWAMP_SEQ = 0,
    TWAMP_STAMP = 4,
    TWAMP_ERROR = 12,
    STAMP_SSID = 14,
    TWAMP_RECEIVED = 16,
    TWAMP_SENDER_SEQ = 24,
    TWAMP_SENDER_STAMP = 28,
    TWAMP_SENDER_ERROR = 36,
    TWAMP_SENDER_TTL = 40,
};

#define TWAMP_REQUEST_SIZE 14
#define TWAMP_SHORT_REPLY_SIZE 38 /* some reflectors leave out the TTL */
#define TWAMP_REPLY_SIZE 41
#define STAMP_SIZE 44
#define STAMP_TLV_SIZE 4

/* The Error Estimate (RFC 4656 4.1.2, RFC 8186 2.3). */
#define ESTIMATE_SYNCHRONIZED 0x8000
#define ESTIMATE_PTP 0x4000

#define NTP_SECONDS_AT_1970 2208988800U

/* For an instant after 1970. The seconds wrap in 2036. */
static inline uint64_t ntp_from_nanos(nanos_t instant)
{
    uint64_t seconds = (uint64_t)instant / SECOND;
    uint64_t rest = (uint64_t)instant % SECOND;

    return (seconds + NTP_SECONDS_AT_1970) << 32 | ((rest << 32) + SECOND / 2) / SECOND;
}

/* One second in both forms, which spares ntp_in_second() the divisions for instants within it. */
struct ntp_second {
    nanos_t start;
    uint64_t stamp;
};

/* Equal to ntp_from_nanos(), and moves `second` to the instant's. It begins as all zeros. */
static inline uint64_t ntp_in_second(struct ntp_second *second, nanos_t instant)
{
    /* 2^93 / 10^9, rounded up: close enough to round every nanosecond as the division does. */
    const uint64_t scale = 0x89705f4136b4a598;
    uint64_t rest = (uint64_t)instant - (uint64_t)second->start;

    if (__builtin_expect(rest >= SECOND || second->start == 0, 0)) {
        rest = (uint64_t)instant % SECOND;
        second->start = instant - (nanos_t)rest;
        second->stamp = ntp_from_nanos(second->start);
    }
    return second->stamp + (((uint64_t)(((unsigned __int128)(rest << 4) * scale) >> 64) + 1) >> 1);
}

static inline nanos_t ntp_fraction_to_nanos(uint64_t stamp)
{
    return (nanos_t)(((stamp & UINT32_MAX) * SECOND + (1U << 31)) >> 32);
}

/* Takes the era that puts the result within 68 years of near. */
static inline nanos_t ntp_to_nanos(uint64_t stamp, nanos_t near)
{
    int64_t seconds = near / SECOND;

    seconds += (int32_t)((uint32_t)(stamp >> 32) - NTP_SECONDS_AT_1970 - (uint32_t)seconds);
    return seconds * SECOND + ntp_fraction_to_nanos(stamp);
}

/* A stamp in the format that its Error Estimate names. PTP stamps count TAI (RFC 8877 4.3). */
nanos_t twamp_stamp_to_nanos(uint64_t stamp, uint16_t estimate, nanos_t near, nanos_t tai_less_utc);

/* Rounds up. An error of NANOS_UNDEFINED gives the largest that NTP admits, 16 s. */
uint16_t estimate_encode(nanos_t error, bool synchronized);

/* NANOS_UNDEFINED for the illegal multiplier 0. */
nanos_t estimate_error(uint16_t estimate);
