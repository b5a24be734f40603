#include "packet/twamp/reflect_any.h"

#include "packet/twamp/reflect_plain.h"
#include "packet/twamp/tlv.h"

/* One request while its TLVs are answered. */
struct reply_builder {
    const struct packet_format *format;
    const struct reply_facts *facts;
    const struct frame_view *view;
    uint8_t *payload;
    struct reply_blanks blanks;
    uint8_t dscp; /* of the reply */
};

unsigned reflect_any_size(const struct packet_format *format, unsigned size)
{
    unsigned least = packet_format_reply_size(format);

    if (size >= least)
        return size;
    /* RFC 7750 2.2.1 rounds its reply up to a whole word, but asks of requests only 42 bytes. */
    return format->dscp_monitoring && least < STAMP_SIZE ? STAMP_SIZE : least;
}

/* False if the sub-TLV is malformed. */
static bool answer_sub_tlv(const struct frame_view *view, const struct tlv *sub)
{
    bool mac = sub->type == LOCATION_SRC_MAC;
    unsigned size = frame_address_size(view);

    if (sub->whole && !mac && sub->type != LOCATION_DST_IP && sub->type != LOCATION_SRC_IP) {
        *sub->flags = TLV_UNRECOGNIZED;
        return true;
    }
    if (!sub->whole || sub->length != (mac ? LOCATION_MAC_SIZE : LOCATION_IP_SIZE)) {
        *sub->flags = TLV_MALFORMED;
        return false;
    }
    memset(sub->value, 0, sub->length);
    if (mac)
        memcpy(sub->value, view->data + ETHER_SRC, sizeof(struct mac_address));
    else
        memcpy(sub->value, frame_addresses(view) + (sub->type == LOCATION_DST_IP ? size : 0), size);
    sub->flags[0] = 0;
    sub->flags[1] += mac || view->version == 4 ? 1 : 2;
    return true;
}

static void answer_location(const struct frame_view *view, const struct tlv *tlv)
{
    const uint8_t *udp = view->data + view->l4;
    uint8_t *at = tlv->value + LOCATION_PORTS_SIZE;
    struct tlv sub;

    put_raw16(tlv->value, raw16(udp + 2));
    put_raw16(tlv->value + 2, raw16(udp));
    while (tlv_next(&at, tlv->value + tlv->length, &sub) && answer_sub_tlv(view, &sub))
        continue;
}

static void answer_class_of_service(struct reply_builder *builder, uint8_t *value)
{
    bool allowed = builder->format->tlvs & TLV_BIT(TLV_CLASS_OF_SERVICE);
    unsigned wanted = value[0] >> 2;

    if (allowed)
        builder->dscp = (uint8_t)wanted;
    put32(value, (wanted << 10 | (unsigned)builder->view->tos << 2 | !allowed) << 16);
}

static bool is_understood(const struct packet_format *format, unsigned type)
{
    const unsigned always =
        TLV_BIT(TLV_PADDING) | TLV_BIT(TLV_CLASS_OF_SERVICE) | TLV_BIT(TLV_HMAC);

    return type < TLV_TYPE_COUNT && (format->tlvs | always) & TLV_BIT(type);
}

/* False if the rest must be left as it is. */
static bool answer_tlv(struct reply_builder *builder, const struct tlv *tlv)
{
    uint16_t offset = (uint16_t)(tlv->value - builder->payload);
    bool understood = is_understood(builder->format, tlv->type);

    *tlv->flags = understood ? 0 : TLV_UNRECOGNIZED;
    if (understood ? !tlv_is_well_formed(tlv) : !tlv->whole) {
        *tlv->flags |= TLV_MALFORMED;
        if (tlv->type == TLV_FOLLOW_UP && tlv->whole)
            memset(tlv->value, 0, tlv->length < FOLLOW_UP_METHOD ? tlv->length : FOLLOW_UP_METHOD);
        return false;
    }
    if (!understood)
        return true;
    if (tlv->type == TLV_LOCATION) {
        answer_location(builder->view, tlv);
    } else if (tlv->type == TLV_TIMESTAMP_INFO) {
        memcpy(tlv->value, builder->facts->stamping, sizeof(builder->facts->stamping));
    } else if (tlv->type == TLV_CLASS_OF_SERVICE) {
        answer_class_of_service(builder, tlv->value);
    } else if (tlv->type == TLV_DIRECT_MEASUREMENT) {
        builder->blanks.direct = offset;
        builder->blanks.is_query = raw32(tlv->value + DIRECT_SENT) == 0;
    } else if (tlv->type == TLV_FOLLOW_UP) {
        builder->blanks.follow_up = offset;
    } else if (tlv->type == TLV_HMAC) {
        builder->blanks.hmac = offset;
    }
    return true;
}

static void answer_tlvs(struct reply_builder *builder, const struct packet_auth *auth,
                        unsigned size)
{
    uint8_t *at = builder->payload + packet_format_reply_size(builder->format);
    uint8_t *end = builder->payload + size;
    bool answering = true;
    struct tlv tlv;

    /* Type 0 is reserved: this is a TWAMP sender's zero padding. */
    if (end - at < STAMP_TLV_SIZE || at[1] == 0)
        return;
    builder->blanks.rejected = !tlv_are_intact(builder->payload, at, end, auth ? &auth->hmac : NULL,
                                               packet_format_is_secured(builder->format));
    while (tlv_next(&at, end, &tlv)) {
        if (builder->blanks.rejected)
            *tlv.flags |= TLV_INTEGRITY;
        /* The HMAC is renewed even after a malformed TLV, or the sender could not trust that flag.
         */
        else if (answering || tlv.type == TLV_HMAC)
            answering &= answer_tlv(builder, &tlv);
    }
}

/* RFC 5357 4.2.1: the padding is reused, and loses its last octets. */
static void write_reply(const struct reply_builder *builder, unsigned size, unsigned reply_size)
{
    const struct packet_format *format = builder->format;
    const struct layout *layout = packet_format_layout(format);
    uint8_t *payload = builder->payload;
    uint32_t seq = raw32(payload + TWAMP_SEQ);
    uint64_t stamp = raw64(payload + layout->stamp);
    uint16_t error = raw16(payload + layout->error);
    uint16_t ssid = format->stamp ? raw16(payload + layout->ssid) : 0;
    unsigned head =
        reflect_any_size(format, 0) < reply_size ? reflect_any_size(format, 0) : reply_size;

    if (size > head && !format->stamp && !format->symmetrical)
        memmove(payload + head, payload + packet_format_request_size(format), size - head);
    memset(payload, 0, head);
    put32(payload + TWAMP_SEQ, builder->facts->seq);
    put16(payload + layout->error, packet_format_estimate(format, builder->facts->estimate));
    put_raw16(payload + layout->ssid, ssid);
    put64(payload + layout->received, packet_format_stamp(format, builder->facts->received));
    put_raw32(payload + layout->sender_seq, seq);
    put_raw64(payload + layout->sender_stamp, stamp);
    put_raw16(payload + layout->sender_error, error);
    payload[layout->sender_ttl] = builder->view->ttl;
    if (format->dscp_monitoring)
        payload[layout->sender_ttl + 1] = builder->view->tos;
}

struct reply_blanks reflect_any_prepare(const struct packet_format *format,
                                        const struct packet_auth *auth,
                                        const struct reply_facts *facts, struct frame_view *view)
{
    uint8_t *udp = view->data + view->l4;
    unsigned size = view->l4_length - UDP_SIZE;
    unsigned reply_size = reflect_any_size(format, size);
    struct reply_builder builder = {
        .format = format,
        .facts = facts,
        .view = view,
        .payload = udp + UDP_SIZE,
        .dscp = facts->dscp == ANSWER_SAME_DSCP ? view->tos >> 2 : facts->dscp,
    };

    /* The TLVs' HMAC covers the request's sequence number, which the reply's will replace. */
    if (format->stamp)
        answer_tlvs(&builder, auth, size);
    write_reply(&builder, size, reply_size);

    reflect_loopback(view);
    view->l4_length = (uint16_t)(UDP_SIZE + reply_size);
    put16(udp + 4, view->l4_length);
    view->tos = (uint8_t)(builder.dscp << 2);
    view->ttl = UINT8_MAX;
    frame_update_ip(view);
    return builder.blanks;
}

void reflect_any_fill(const struct packet_format *format, const struct packet_auth *auth,
                      const struct reply_blanks *blanks, const struct reply_history *history,
                      uint8_t *payload)
{
    if (blanks->direct) {
        put32(payload + blanks->direct + DIRECT_RECEIVED, history->received);
        put32(payload + blanks->direct + DIRECT_REPLIED, history->replied);
    }
    if (blanks->follow_up) {
        uint8_t *value = payload + blanks->follow_up;

        memset(value, 0, tlv_value_size(TLV_FOLLOW_UP));
        value[FOLLOW_UP_METHOD] = history->method;
        if (history->last_sent != NANOS_UNDEFINED) {
            put32(value + FOLLOW_UP_SEQ, history->last_seq);
            put64(value + FOLLOW_UP_STAMP, packet_format_stamp(format, history->last_sent));
        }
    }
    if (blanks->hmac) {
        uint8_t *value = payload + blanks->hmac;

        hmac_sign(&auth->hmac,
                  tlv_hmac_text(payload, payload + packet_format_reply_size(format),
                                value - STAMP_TLV_SIZE),
                  value);
    }
}
