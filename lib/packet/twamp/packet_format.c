#include "packet/twamp/packet_format.h"

bool packet_format_is_plain(const struct packet_format *format)
{
    return !packet_format_is_secured(format) && !format->symmetrical && !format->dscp_monitoring &&
           !format->ptp && !format->ssid && !format->tlvs;
}

const struct layout *packet_format_layout(const struct packet_format *format)
{
    static const struct layout open = {
        TWAMP_STAMP,      TWAMP_ERROR,        STAMP_SSID,         TWAMP_RECEIVED,
        TWAMP_SENDER_SEQ, TWAMP_SENDER_STAMP, TWAMP_SENDER_ERROR, TWAMP_SENDER_TTL,
    };
    /* RFC 5357 4.2.1, RFC 8972 3. */
    static const struct layout secured = {16, 24, 26, 32, 48, 64, 72, 80};

    return packet_format_is_secured(format) ? &secured : &open;
}

unsigned packet_format_reply_size(const struct packet_format *format)
{
    if (packet_format_is_secured(format))
        return SECURED_SIZE;
    if (format->stamp)
        return STAMP_SIZE;
    return TWAMP_REPLY_SIZE + format->dscp_monitoring;
}

unsigned packet_format_request_size(const struct packet_format *format)
{
    if (format->stamp || format->symmetrical)
        return packet_format_reply_size(format);
    return packet_format_is_secured(format) ? SECURED_REQUEST_SIZE : TWAMP_REQUEST_SIZE;
}

unsigned packet_format_sent_tlvs(const struct packet_format *format)
{
    if (format->tlvs && packet_format_is_secured(format))
        return format->tlvs | TLV_BIT(TLV_HMAC);
    return format->tlvs;
}

uint64_t packet_format_stamp(const struct packet_format *format, nanos_t instant)
{
    if (!format->ptp)
        return ntp_from_nanos(instant);

    uint64_t tai = (uint64_t)(instant + format->tai_less_utc);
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
