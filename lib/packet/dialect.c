#include "packet/dialect.h"

bool dialect_is_plain(const struct dialect *dialect)
{
    return !dialect_is_secured(dialect) && !dialect->symmetrical && !dialect->dscp_monitoring &&
           !dialect->ptp && !dialect->ssid && !dialect->tlvs;
}

const struct layout *dialect_layout(const struct dialect *dialect)
{
    static const struct layout open = {
        TWAMP_STAMP,      TWAMP_ERROR,        STAMP_SSID,         TWAMP_RECEIVED,
        TWAMP_SENDER_SEQ, TWAMP_SENDER_STAMP, TWAMP_SENDER_ERROR, TWAMP_SENDER_TTL,
    };
    /* RFC 5357 4.2.1, RFC 8972 3. */
    static const struct layout secured = {16, 24, 26, 32, 48, 64, 72, 80};

    return dialect_is_secured(dialect) ? &secured : &open;
}

unsigned dialect_reply_size(const struct dialect *dialect)
{
    if (dialect_is_secured(dialect))
        return SECURED_SIZE;
    if (dialect->stamp)
        return STAMP_SIZE;
    return TWAMP_REPLY_SIZE + dialect->dscp_monitoring;
}

unsigned dialect_request_size(const struct dialect *dialect)
{
    if (dialect->stamp || dialect->symmetrical)
        return dialect_reply_size(dialect);
    return dialect_is_secured(dialect) ? SECURED_REQUEST_SIZE : TWAMP_REQUEST_SIZE;
}

unsigned dialect_sent_tlvs(const struct dialect *dialect)
{
    if (dialect->tlvs && dialect_is_secured(dialect))
        return dialect->tlvs | TLV_BIT(TLV_HMAC);
    return dialect->tlvs;
}

uint64_t dialect_stamp(const struct dialect *dialect, nanos_t instant)
{
    if (!dialect->ptp)
        return ntp_from_nanos(instant);

    uint64_t tai = (uint64_t)(instant + dialect->tai_less_utc);
    return tai / SECOND << 32 | tai % SECOND;
}

const char *auth_mode_name(enum auth_mode mode)
{
    static const char *const names[] = {"open", "authenticated", "encrypted", "mixed"};

    return names[mode];
}

const char *tlv_name(unsigned type)
{
    static const char *const names[TLV_TYPE_COUNT] = {
        [TLV_PADDING] = "padding",
        [TLV_LOCATION] = "location",
        [TLV_TIMESTAMP_INFO] = "timestamp-information",
        [TLV_CLASS_OF_SERVICE] = "class-of-service",
        [TLV_DIRECT_MEASUREMENT] = "direct-measurement",
        [TLV_FOLLOW_UP] = "follow-up",
        [TLV_HMAC] = "hmac",
    };

    return type < TLV_TYPE_COUNT ? names[type] : NULL;
}
