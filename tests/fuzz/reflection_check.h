/* A test packet's payload, through a reflector and back to a sender of the same packet format. */
#pragma once

#include "fuzz.h"
#include "packet/twamp/reflect_any.h"

#define LONGEST_PAYLOAD 9000
#define NOW (1767607200 * SECOND)

/* The sender may get anything at all. */
static inline void read_as_reply(const struct packet_format *format, const struct packet_auth *auth,
                                 const uint8_t *data, size_t size)
{
    uint8_t *payload = fuzz_copy(data, size, 0);
    struct reply_fields reply;

    if (reply_read(format, auth, payload, (unsigned)size, &reply) == REPLY_GOOD) {
        REQUIRE(!(reply.tlvs.answered & ~format->tlvs));
        REQUIRE(reply.tlvs.location.mac_size <= sizeof(reply.tlvs.location.src_mac));
        twamp_stamp_to_nanos(reply.sent, reply.estimate, NOW, 37 * SECOND);
    }
    free(payload);
}

/* Takes a request in plaintext. Its reply is made in a buffer with no more room than it needs. */
static inline void reflect_and_read(const struct packet_format *format,
                                    const struct packet_auth *auth, const uint8_t *data,
                                    size_t size)
{
    const struct frame_route route = {.src = {{192, 0, 2, 1}, 4}, .dst = {{192, 0, 2, 2}, 4}};
    const struct reply_facts facts = {.seq = 77, .received = NOW, .dscp = ANSWER_SAME_DSCP};
    unsigned reply_size = reflect_any_size(format, (unsigned)size);
    uint8_t *frame = fuzz_copy(data, 0, ETHER_SIZE + IPV4_SIZE + UDP_SIZE + reply_size);
    struct frame_view view =
        frame_write_headers(frame, &route, IPPROTO_UDP, (uint16_t)(UDP_SIZE + size));
    uint8_t *udp = frame + view.l4;
    struct reply_fields reply;

    memcpy(udp + UDP_SIZE, data, size);

    struct reply_blanks blanks = reflect_any_prepare(format, auth, &facts, &view);
    reflect_any_fill(format, auth, &blanks, &(struct reply_history){.last_sent = NOW},
                     udp + UDP_SIZE);
    finish_end(format, auth, PACKET_REPLY, udp,
               finish_begin(format, PACKET_REPLY, udp, frame_pseudo_sum(&view)), NOW);

    REQUIRE(frame_parse(frame, view.length, &view) == FRAME_IP && frame_l4_checksum_ok(&view));
    REQUIRE(view.l4_length == UDP_SIZE + reply_size);
    REQUIRE(reply_read(format, auth, udp + UDP_SIZE, reply_size, &reply) == REPLY_GOOD);
    REQUIRE(reply.seq == facts.seq && reply.sender_seq == get32(data));
    REQUIRE(reply.sender_stamp == get64(data + packet_format_layout(format)->stamp));
    free(frame);
}
