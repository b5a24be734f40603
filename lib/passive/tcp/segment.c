#include "passive/tcp/segment.h"

#include <netinet/in.h>
#include <string.h>

#include "packet/ipv6.h"

#define TCP_HEADER 20
#define TCP_HEADER_NEEDED 16 /* up to the window */
#define MAX_OFFLOAD_LENGTH (1U << 20)

enum tcp_option { OPTION_END = 0, OPTION_NOP = 1, OPTION_SACK = 5, OPTION_TIMESTAMPS = 8 };

struct packet {
    const uint8_t *bytes;
    uint32_t captured;
    uint32_t length;
};

static enum segment_parsed skip_header(struct packet *packet, uint32_t size)
{
    if (size > packet->length)
        return SEGMENT_MALFORMED;
    if (size > packet->captured)
        return SEGMENT_CUT_SHORT;
    packet->bytes += size;
    packet->captured -= size;
    packet->length -= size;
    return SEGMENT_OK;
}

static void note_fragment(struct segment *segment, uint16_t offset, bool more)
{
    segment->fragment_offset = offset;
    if (offset > 0)
        segment->traits |= SEGMENT_LATER_FRAGMENT | (more ? 0 : SEGMENT_LAST_FRAGMENT);
    else if (more)
        segment->traits |= SEGMENT_FIRST_FRAGMENT;
}

static enum segment_parsed parse_ipv4(struct packet *packet, struct segment *segment)
{
    const uint8_t *ip = packet->bytes;

    if (packet->captured < IPV4_SIZE)
        return SEGMENT_CUT_SHORT;
    if (ip[9] != IPPROTO_TCP)
        return SEGMENT_NOT_TCP;

    uint32_t header_size = (ip[0] & 0xfU) * 4;

    if (header_size < IPV4_SIZE)
        return SEGMENT_MALFORMED;
    /* Segmentation offload may leave the length zero, for the NIC to fill in. */
    if (get16(ip + 2) != 0)
        packet->length = get16(ip + 2);
    segment->dscp = ip[1] >> 2;
    segment->ip_id = get16(ip + 4);
    segment->ttl = ip[8];
    memcpy(segment->addresses[0], ip + 12, 4);
    memcpy(segment->addresses[1], ip + 16, 4);
    note_fragment(segment, (uint16_t)(get16(ip + 6) << 3), ip[6] & 0x20);
    return skip_header(packet, header_size);
}

static enum segment_parsed parse_ipv6(struct packet *packet, struct segment *segment)
{
    const uint8_t *ip = packet->bytes;

    if (packet->captured < IPV6_SIZE)
        return SEGMENT_CUT_SHORT;
    /* Zero is left by segmentation offload, and by a jumbogram. */
    if (get16(ip + 4) != 0)
        packet->length = IPV6_SIZE + get16(ip + 4);
    segment->dscp = (get16(ip) >> 6) & 0x3f;
    if (get32(ip) & 0xfffff)
        segment->traits |= SEGMENT_FLOW_LABEL;
    segment->ttl = ip[7];
    memcpy(segment->addresses, ip + 8, sizeof(segment->addresses));

    struct ipv6_walk walk = ipv6_walk(ip, packet->captured);
    enum segment_parsed parsed = skip_header(packet, walk.end);

    if (parsed != SEGMENT_OK)
        return parsed;
    if (walk.cut)
        return SEGMENT_CUT_SHORT;
    if (walk.end > IPV6_SIZE)
        segment->traits |= SEGMENT_EXTENSION_HEADERS;
    if (walk.first_fragment)
        segment->traits |= SEGMENT_FIRST_FRAGMENT;
    if (walk.fragment_offset > 0)
        note_fragment(segment, walk.fragment_offset, !walk.last_fragment);
    segment->ip_id = walk.fragment_id;
    return walk.protocol == IPPROTO_TCP ? SEGMENT_OK : SEGMENT_NOT_TCP;
}

/* RFC 2883 5: a first block below the ACK, or inside the second block, reports a duplicate. */
static void parse_sack(const uint8_t *blocks, uint32_t size, struct segment *segment)
{
    segment->traits |= SEGMENT_SACK;
    if (size < 8)
        return;

    uint32_t start = get32(blocks);
    uint32_t end = get32(blocks + 4);

    if (serial_difference(end, segment->ack) <= 0 ||
        (size >= 16 && serial_difference(start, get32(blocks + 8)) >= 0 &&
         serial_difference(end, get32(blocks + 12)) <= 0)) {
        segment->traits |= SEGMENT_DSACK;
        segment->dsack[0] = start;
        segment->dsack[1] = end;
    }
}

static void parse_options(const uint8_t *tcp, uint32_t size, struct segment *segment)
{
    for (uint32_t at = TCP_HEADER; at + 2 <= size && tcp[at] != OPTION_END;) {
        if (tcp[at] == OPTION_NOP) {
            at++;
            continue;
        }

        uint32_t length = tcp[at + 1];
        uint32_t present = length < size - at ? length : size - at;

        if (length < 2)
            return;
        if (present < length)
            segment->traits |= SEGMENT_OPTIONS_CUT;
        if (tcp[at] == OPTION_TIMESTAMPS && length == 10 && present == length) {
            segment->traits |= SEGMENT_TIMESTAMPS;
            segment->tsval = get32(tcp + at + 2);
            segment->tsecr = get32(tcp + at + 6);
        } else if (tcp[at] == OPTION_SACK) {
            parse_sack(tcp + at + 2, present - 2, segment);
        }
        at += length;
    }
}

static enum segment_parsed parse_tcp(const struct packet *packet, struct segment *segment)
{
    const uint8_t *tcp = packet->bytes;

    if (packet->length < TCP_HEADER || packet->length > MAX_OFFLOAD_LENGTH)
        return SEGMENT_MALFORMED;
    if (packet->captured < TCP_HEADER_NEEDED)
        return SEGMENT_CUT_SHORT;

    uint32_t header_size = (tcp[12] >> 4) * 4U;

    if (header_size < TCP_HEADER || header_size > packet->length)
        return SEGMENT_MALFORMED;
    segment->ports[0] = get16(tcp);
    segment->ports[1] = get16(tcp + 2);
    segment->seq = get32(tcp + 4);
    segment->ack = get32(tcp + 8);
    segment->flags = tcp[13];
    segment->window = get16(tcp + 14);
    segment->header_size = (uint8_t)header_size;
    segment->payload = packet->length - header_size;
    if (header_size > packet->captured && header_size > TCP_HEADER)
        segment->traits |= SEGMENT_OPTIONS_CUT;
    parse_options(tcp, header_size < packet->captured ? header_size : packet->captured, segment);
    return SEGMENT_OK;
}

/* Reads whole words, the last of which may reach into the IP header's first bytes. */
static uint32_t digest_place(const struct link_frame *frame, uint32_t offset, uint8_t ttl)
{
    uint64_t digest = segment_mix(frame->interface, (uint64_t)ttl << 32);

    for (uint32_t at = 0; at < offset; at += sizeof(uint64_t)) {
        uint64_t word;

        memcpy(&word, frame->bytes + at, sizeof(word));
        digest = segment_mix(digest, word);
    }
    return (uint32_t)digest;
}

enum segment_parsed segment_parse(const struct link_frame *frame, uint32_t offset,
                                  struct segment *segment)
{
    uint32_t length = frame->length > frame->captured ? frame->length : frame->captured;
    struct packet packet = {frame->bytes + offset, frame->captured - offset, length - offset};

    *segment = (struct segment){.time = frame->time, .version = packet.bytes[0] >> 4};

    enum segment_parsed parsed =
        segment->version == 4 ? parse_ipv4(&packet, segment) : parse_ipv6(&packet, segment);

    if (parsed != SEGMENT_OK)
        return parsed;
    segment->place = digest_place(frame, offset, segment->ttl);
    if (segment->traits & SEGMENT_LATER_FRAGMENT) {
        segment->payload = packet.length;
        return SEGMENT_OK;
    }
    return parse_tcp(&packet, segment);
}
