#include "packet/query/echo.h"

#include "packet/icmp.h"

#define PAYLOAD_PURPOSE 0xec400000

static struct random payload_source(const struct echo_spec *spec, uint16_t sequence)
{
    return random_seeded(spec->seed,
                         PAYLOAD_PURPOSE + (spec->payload == ECHO_VARYING ? sequence : 0));
}

static uint64_t next_word(const struct echo_spec *spec, struct random *source)
{
    return spec->payload == ECHO_ZEROS ? 0 : random_next(source);
}

static size_t word_size(size_t left)
{
    return left < sizeof(uint64_t) ? left : sizeof(uint64_t);
}

uint16_t echo_write(uint8_t *data, const struct frame_route *route, const struct echo_spec *spec,
                    uint16_t sequence, uint16_t payload_size)
{
    unsigned version = route->dst.version;
    struct frame_view view = frame_write_headers(
        data, route, version == 4 ? IPPROTO_ICMP : IPPROTO_ICMPV6, ICMP_SIZE + payload_size);
    struct random source = payload_source(spec, sequence);
    uint8_t *icmp = data + view.l4;

    icmp[0] = icmp_echo_request_type(version);
    icmp[1] = 0;
    put16(icmp + ECHO_IDENTIFIER, spec->identifier);
    put16(icmp + ECHO_SEQUENCE, sequence);
    for (size_t at = ICMP_SIZE; at < view.l4_length; at += sizeof(uint64_t)) {
        uint64_t word = next_word(spec, &source);

        memcpy(icmp + at, &word, word_size(view.l4_length - at));
    }
    frame_set_l4_checksum(&view);
    return view.length;
}

bool echo_is_intact(const struct frame_view *view, const struct echo_spec *spec)
{
    const uint8_t *icmp = view->data + view->l4;
    struct random source = payload_source(spec, get16(icmp + ECHO_SEQUENCE));

    for (size_t at = ICMP_SIZE; at < view->l4_length; at += sizeof(uint64_t)) {
        uint64_t word = next_word(spec, &source);

        if (memcmp(icmp + at, &word, word_size(view->l4_length - at)) != 0)
            return false;
    }
    return true;
}
