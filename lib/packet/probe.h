/* Builds TWAMP and STAMP requests from a template, adding to the checksum only what changes. */
#pragma once

#include "base/random.h"
#include "packet/frame.h"
#include "packet/twamp.h"

#define PROBE_HEAD_STEP 64
#define PROBE_HEAD_SIZE (3 * PROBE_HEAD_STEP)

/* probe_build() may write this far past the end of the frame. */
#define PROBE_OVERRUN PROBE_HEAD_STEP

struct probe_spec {
    struct frame_route route;
    uint16_t src_port;
    uint16_t dst_port;
    bool stamp; /* STAMP rather than TWAMP */
    bool zero_padding;
};

struct probe_template {
    uint8_t head[PROBE_HEAD_SIZE]; /* the frame up to its padding, then zeros */
    uint64_t sum;                  /* of the pseudo-header and all constant bytes */
    uint64_t tail_mask;            /* of the padding's last, partial word */
    uint64_t random_mask;          /* all ones, or zero for zero padding */
    uint16_t pseudo_checksum;      /* what a NIC that finishes the checksum starts from */
    uint16_t length;               /* without FCS */
    uint16_t l3;
    uint16_t l4;
    uint16_t padding;       /* offset */
    uint16_t padding_words; /* whole ones, of 8 bytes */
};

/* payload_size must be one that the protocol allows. */
void probe_template_init(struct probe_template *template, const struct probe_spec *spec,
                         uint16_t payload_size);

/* Writes all of a request but its send time and checksum, and returns the sum to give to
 * reflect_stamp(). */
PER_PACKET uint64_t probe_build(const struct probe_template *restrict template,
                                uint8_t *restrict frame, uint32_t seq, uint16_t estimate,
                                struct random *restrict random)
{
    uint8_t *payload = frame + template->l4 + UDP_SIZE;
    uint8_t *padding = frame + template->padding;
    uint64_t sum = template->sum + htobe32(seq) + htobe16(estimate);

    memcpy(frame, template->head, PROBE_HEAD_STEP);
    for (unsigned at = PROBE_HEAD_STEP; at < template->padding; at += PROBE_HEAD_STEP)
        memcpy(frame + at, template->head + at, PROBE_HEAD_STEP);
    put32(payload + TWAMP_SEQ, seq);
    put16(payload + TWAMP_ERROR, estimate);

    for (unsigned left = template->padding_words; left > 0; left--, padding += 8) {
        uint64_t word = random_next(random) & template->random_mask;

        put_raw64(padding, word);
        sum = sum_add(sum, word);
    }

    uint64_t tail = random_next(random) & template->tail_mask;
    put_raw64(padding, tail);
    return sum_add(sum, tail);
}
