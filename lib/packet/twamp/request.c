#include "packet/twamp/request.h"

#include "packet/frame.h"
#include "packet/twamp/tlv.h"

unsigned request_least_size(const struct packet_format *format)
{
    unsigned size = packet_format_request_size(format);
    unsigned tlvs = packet_format_sent_tlvs(format);

    for (enum tlv_type type = TLV_LOCATION; type < TLV_TYPE_COUNT; type++)
        if (tlvs & TLV_BIT(type))
            size += STAMP_TLV_SIZE + tlv_value_size(type);
    return size;
}

bool request_size_is_possible(const struct packet_format *format, unsigned size)
{
    unsigned least = request_least_size(format);

    return size == least || size >= least + (format->stamp ? STAMP_TLV_SIZE : 0);
}

/* Returns where the value goes. */
static uint8_t *write_header(uint8_t *at, uint8_t type, unsigned length)
{
    at[0] = TLV_UNRECOGNIZED;
    at[1] = type;
    put16(at + 2, (uint16_t)length);
    return at + STAMP_TLV_SIZE;
}

static void write_location(uint8_t *value)
{
    uint8_t *at = value + LOCATION_PORTS_SIZE;

    at = write_header(at, LOCATION_SRC_MAC, LOCATION_MAC_SIZE) + LOCATION_MAC_SIZE;
    at = write_header(at, LOCATION_DST_IP, LOCATION_IP_SIZE) + LOCATION_IP_SIZE;
    write_header(at, LOCATION_SRC_IP, LOCATION_IP_SIZE);
}

/* In the order of their types, which puts the HMAC last. */
static void write_tlvs(const struct packet_format *format, const struct packet_auth *auth,
                       uint32_t sent, uint8_t *payload)
{
    uint8_t *first = payload + packet_format_request_size(format);
    uint8_t *at = first;
    unsigned tlvs = packet_format_sent_tlvs(format);

    for (enum tlv_type type = TLV_LOCATION; type < TLV_TYPE_COUNT; type++) {
        if (!(tlvs & TLV_BIT(type)))
            continue;

        uint8_t *value = write_header(at, (uint8_t)type, tlv_value_size(type));
        if (type == TLV_LOCATION)
            write_location(value);
        else if (type == TLV_CLASS_OF_SERVICE)
            value[0] = (uint8_t)(format->reply_dscp << 2);
        else if (type == TLV_DIRECT_MEASUREMENT)
            put32(value + DIRECT_SENT, sent);
        else if (type == TLV_HMAC)
            hmac_sign(&auth->hmac, tlv_hmac_text(payload, first, at), value);
        at = value + tlv_value_size(type);
    }
}

static void write_padding(uint8_t *at, size_t size, struct random *random)
{
    if (!random) {
        memset(at, 0, size);
        return;
    }
    for (; size >= sizeof(uint64_t); at += sizeof(uint64_t), size -= sizeof(uint64_t))
        put_raw64(at, random_next(random));

    uint64_t tail = random_next(random);
    memcpy(at, &tail, size);
}

void request_write(const struct packet_format *format, const struct packet_auth *auth,
                   const struct request_fields *fields, uint8_t *payload, unsigned size)
{
    const struct layout *layout = packet_format_layout(format);
    unsigned fixed = request_least_size(format);
    uint8_t *padding = payload + fixed;

    memset(payload, 0, fixed);
    put32(payload + TWAMP_SEQ, fields->seq);
    put16(payload + layout->error, packet_format_estimate(format, fields->estimate));
    if (format->stamp) {
        put16(payload + layout->ssid, format->ssid);
        write_tlvs(format, auth, fields->sent, payload);
        if (size >= fixed + STAMP_TLV_SIZE)
            padding = write_header(padding, TLV_PADDING, size - fixed - STAMP_TLV_SIZE);
    }
    write_padding(padding, (size_t)(payload + size - padding), fields->padding);
}

/* How much of the payload finish_end() may change. It is even, as the checksum needs. */
static unsigned unfinished_size(const struct packet_format *format, enum packet_role role)
{
    return packet_format_is_secured(format) ? packet_auth_size(format, role) : TWAMP_ERROR;
}

uint64_t finish_begin(const struct packet_format *format, enum packet_role role, uint8_t *udp,
                      uint64_t pseudo_sum)
{
    unsigned head = UDP_SIZE + unfinished_size(format, role);

    put_raw16(udp + UDP_CHECKSUM, 0);
    return sum_bytes(sum_bytes(pseudo_sum, udp, UDP_SIZE), udp + head, get16(udp + 4) - head);
}

void finish_end(const struct packet_format *format, const struct packet_auth *auth,
                enum packet_role role, uint8_t *udp, uint64_t sum, nanos_t time)
{
    uint8_t *payload = udp + UDP_SIZE;

    put64(payload + packet_format_layout(format)->stamp, packet_format_stamp(format, time));
    if (packet_format_is_secured(format))
        packet_auth_apply(auth, format, role, payload);
    put_raw16(udp + UDP_CHECKSUM,
              sum_to_checksum(sum_bytes(sum, payload, unfinished_size(format, role))));
}

/* `variant` is 1 for IPv4 and 2 for IPv6. Returns the IP version. */
static uint8_t read_address(const struct tlv *sub, unsigned variant, uint8_t *address)
{
    if (sub->length != LOCATION_IP_SIZE)
        return 0;
    memcpy(address, sub->value, variant == 1 ? 4 : LOCATION_IP_SIZE);
    return variant == 1 ? 4 : 6;
}

static void read_location(const struct tlv *tlv, struct location *location)
{
    struct tlv sub;

    location->dst_port = get16(tlv->value);
    location->src_port = get16(tlv->value + 2);
    for (uint8_t *at = tlv->value + LOCATION_PORTS_SIZE;
         tlv_next(&at, tlv->value + tlv->length, &sub) && sub.whole &&
         !(*sub.flags & TLV_MALFORMED);) {
        unsigned variant = (sub.type + 2U) % 3;
        unsigned question = sub.type - variant;

        if (*sub.flags & TLV_UNRECOGNIZED || variant == 0)
            continue;
        if (question == LOCATION_SRC_MAC && sub.length == LOCATION_MAC_SIZE) {
            location->mac_size = variant == 1 ? 6 : LOCATION_MAC_SIZE;
            memcpy(location->src_mac, sub.value, location->mac_size);
        } else if (question == LOCATION_DST_IP) {
            location->dst_version = read_address(&sub, variant, location->dst);
        } else if (question == LOCATION_SRC_IP) {
            location->src_version = read_address(&sub, variant, location->src);
        }
    }
}

static void read_tlv(const struct tlv *tlv, struct reply_tlvs *tlvs)
{
    tlvs->answered |= TLV_BIT(tlv->type);
    if (tlv->type == TLV_LOCATION) {
        read_location(tlv, &tlvs->location);
    } else if (tlv->type == TLV_TIMESTAMP_INFO) {
        memcpy(tlvs->stamping, tlv->value, sizeof(tlvs->stamping));
    } else if (tlv->type == TLV_CLASS_OF_SERVICE) {
        tlvs->has_forward_tos = true;
        tlvs->forward_tos = (uint8_t)(get16(tlv->value) >> 2);
        tlvs->dscp_refused = (tlv->value[1] & 3U) != 0;
    } else if (tlv->type == TLV_DIRECT_MEASUREMENT) {
        tlvs->received = get32(tlv->value + DIRECT_RECEIVED);
        tlvs->replied = get32(tlv->value + DIRECT_REPLIED);
    } else {
        tlvs->follow_up_seq = get32(tlv->value + FOLLOW_UP_SEQ);
        tlvs->follow_up_stamp = get64(tlv->value + FOLLOW_UP_STAMP);
        tlvs->follow_up_method = tlv->value[FOLLOW_UP_METHOD];
    }
}

/* A TWAMP Light reflector has padding in place of TLVs (RFC 8762 4.6), which may be random. */
static bool returns_tlvs(const struct packet_format *format, uint8_t *first, const uint8_t *end)
{
    struct tlv tlv;

    return tlv_next(&first, end, &tlv) && tlv.type < TLV_TYPE_COUNT &&
           packet_format_sent_tlvs(format) & TLV_BIT(tlv.type) &&
           tlv.length == tlv_value_size(tlv.type);
}

static enum tlv_fault read_tlvs(const struct packet_format *format, const struct packet_auth *auth,
                                uint8_t *payload, unsigned size, struct reply_tlvs *tlvs)
{
    uint8_t *first = payload + packet_format_reply_size(format);
    uint8_t *end = payload + size;
    bool keyed = packet_format_sent_tlvs(format) & TLV_BIT(TLV_HMAC);
    struct tlv tlv;

    if (!packet_format_is_secured(format) && !returns_tlvs(format, first, end))
        return TLV_FAULT_NONE;
    /* Type 0 is reserved: from there on the reply is filled up with zeros. */
    for (uint8_t *at = first; tlv_next(&at, end, &tlv) && tlv.type != 0;) {
        if (*tlv.flags & TLV_INTEGRITY)
            return TLV_FAULT_REJECTED;
        /* A reflector that does not know the HMAC cannot vouch for anything. */
        if (tlv.type == TLV_HMAC && *tlv.flags & TLV_UNRECOGNIZED)
            return TLV_FAULT_NONE;
    }
    if (keyed && !tlv_are_intact(payload, first, end, &auth->hmac, true))
        return TLV_FAULT_FORGED;
    for (uint8_t *at = first; tlv_next(&at, end, &tlv) && tlv.type != 0;) {
        if (*tlv.flags & TLV_MALFORMED || !tlv_is_well_formed(&tlv))
            return TLV_FAULT_MALFORMED;
        if (!(*tlv.flags & TLV_UNRECOGNIZED) && tlv.type < TLV_HMAC &&
            format->tlvs & TLV_BIT(tlv.type))
            read_tlv(&tlv, tlvs);
    }
    return TLV_FAULT_NONE;
}

enum reply_verdict reply_read(const struct packet_format *format, const struct packet_auth *auth,
                              uint8_t *payload, unsigned size, struct reply_fields *reply)
{
    const struct layout *layout = packet_format_layout(format);
    struct reply_tlvs *tlvs = &reply->tlvs;

    if (packet_format_is_secured(format) &&
        !packet_auth_open(auth, format, PACKET_REPLY, payload, size))
        return REPLY_NOT_AUTHENTIC;
    if (size < TWAMP_SHORT_REPLY_SIZE)
        return REPLY_TRUNCATED;

    uint16_t ssid = get16(payload + layout->ssid);
    if (format->ssid && ssid && ssid != format->ssid)
        return REPLY_OTHER_SESSION;
    *reply = (struct reply_fields){
        .seq = get32(payload + TWAMP_SEQ),
        .estimate = get16(payload + layout->error),
        .received = get64(payload + layout->received),
        .sent = get64(payload + layout->stamp),
        .sender_seq = get32(payload + layout->sender_seq),
        .sender_stamp = get64(payload + layout->sender_stamp),
        .sender_ttl = size > layout->sender_ttl ? payload[layout->sender_ttl] : 0,
        .tlvs.ssid_missing = format->ssid && !ssid,
    };
    if (format->dscp_monitoring && size > layout->sender_ttl + 1U) {
        tlvs->has_forward_tos = true;
        tlvs->forward_tos = payload[layout->sender_ttl + 1];
    }
    if (format->tlvs && size > packet_format_reply_size(format))
        tlvs->tlv_fault = read_tlvs(format, auth, payload, size, tlvs);
    return REPLY_GOOD;
}
