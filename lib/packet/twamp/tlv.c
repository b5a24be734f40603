#include "packet/twamp/tlv.h"

unsigned tlv_value_size(enum tlv_type type)
{
    static const uint8_t sizes[TLV_TYPE_COUNT] = {
        [TLV_LOCATION] =
            LOCATION_PORTS_SIZE + 3 * STAMP_TLV_SIZE + LOCATION_MAC_SIZE + 2 * LOCATION_IP_SIZE,
        [TLV_TIMESTAMP_INFO] = 4,
        [TLV_CLASS_OF_SERVICE] = 4,
        [TLV_DIRECT_MEASUREMENT] = 12,
        [TLV_FOLLOW_UP] = 16,
        [TLV_HMAC] = HMAC_SIZE,
    };

    return sizes[type];
}

bool tlv_is_well_formed(const struct tlv *tlv)
{
    if (!tlv->whole)
        return false;
    switch (tlv->type) {
    case TLV_LOCATION:
        return tlv->length >= LOCATION_PORTS_SIZE;
    case TLV_TIMESTAMP_INFO:
        return tlv->length >= tlv_value_size(TLV_TIMESTAMP_INFO);
    case TLV_CLASS_OF_SERVICE:
    case TLV_DIRECT_MEASUREMENT:
    case TLV_FOLLOW_UP:
    case TLV_HMAC:
        return tlv->length == tlv_value_size(tlv->type);
    default:
        return true;
    }
}

bool tlv_are_intact(const uint8_t *payload, uint8_t *first, const uint8_t *end,
                    const struct hmac_key *key, bool required)
{
    bool signed_already = false;
    bool only_padding = true;
    struct tlv tlv;

    for (uint8_t *at = first; tlv_next(&at, end, &tlv);) {
        if (tlv.type == TLV_PADDING)
            continue;
        if (signed_already)
            return false;
        only_padding = false;
        if (tlv.type != TLV_HMAC)
            continue;
        if (!key || !tlv_is_well_formed(&tlv) ||
            !hmac_verify(key, tlv_hmac_text(payload, first, tlv.flags), tlv.value))
            return false;
        signed_already = true;
    }
    return signed_already || only_padding || !required;
}
