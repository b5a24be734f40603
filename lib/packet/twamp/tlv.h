/* The framing of STAMP's TLVs (RFC 8972 4), which sender and reflector share. */
#pragma once

#include "packet/twamp/hmac.h"
#include "packet/twamp/packet_format.h"
#include "packet/wire.h"

#define TLV_UNRECOGNIZED 0x80
#define TLV_MALFORMED 0x40
#define TLV_INTEGRITY 0x20

/* Location's sub-TLVs, as a request has them. A reply has type + 1 (EUI-48 or IPv4) or type + 2
 * (EUI-64 or IPv6). */
enum { LOCATION_SRC_MAC = 1, LOCATION_DST_IP = 4, LOCATION_SRC_IP = 7 };
#define LOCATION_PORTS_SIZE 4
#define LOCATION_MAC_SIZE 8
#define LOCATION_IP_SIZE 16

/* Offsets in the values. */
enum { DIRECT_SENT = 0, DIRECT_RECEIVED = 4, DIRECT_REPLIED = 8 };
enum { FOLLOW_UP_SEQ = 0, FOLLOW_UP_STAMP = 4, FOLLOW_UP_METHOD = 12 };

/* RFC 8972 5.4 and 5.5. */
enum sync_source { SYNC_NTP = 1, SYNC_PTP, SYNC_SSU, SYNC_SATELLITE, SYNC_FREE_RUNNING };
enum stamp_method { METHOD_HARDWARE = 1, METHOD_SOFTWARE, METHOD_CONTROL_PLANE };

struct tlv {
    uint8_t *flags; /* the first byte of its header */
    uint8_t *value;
    unsigned length;
    uint8_t type;
    bool whole; /* else it runs past the end, and only its flags may be touched */
};

/* Steps *at over one TLV. False when none is left. */
static inline bool tlv_next(uint8_t **at, const uint8_t *end, struct tlv *tlv)
{
    size_t left = (size_t)(end - *at);

    if (left < STAMP_TLV_SIZE)
        return false;
    *tlv = (struct tlv){*at, *at + STAMP_TLV_SIZE, get16(*at + 2), (*at)[1], false};
    tlv->whole = tlv->length <= left - STAMP_TLV_SIZE;
    *at += tlv->whole ? STAMP_TLV_SIZE + tlv->length : left;
    return true;
}

/* The length of the value that a sender gives a TLV of this type. */
unsigned tlv_value_size(enum tlv_type type);

/* Whether a TLV is whole, and as long as its type may be. */
bool tlv_is_well_formed(const struct tlv *tlv);

/* What the HMAC TLV at `hmac` covers. The TLVs start at `first`. */
static inline struct hmac_text tlv_hmac_text(const uint8_t *payload, const uint8_t *first,
                                             const uint8_t *hmac)
{
    return (struct hmac_text){payload + TWAMP_SEQ, sizeof(uint32_t), first, (size_t)(hmac - first)};
}

/* RFC 8972 4.8: whether the TLVs from first to end may be used. An HMAC TLV, if there is one, must
 * be right, with only padding after it. If `required`, anything but padding needs one. key may be
 * NULL, and then no HMAC is right. */
bool tlv_are_intact(const uint8_t *payload, uint8_t *first, const uint8_t *end,
                    const struct hmac_key *key, bool required);
