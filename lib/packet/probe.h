/* Builds TWAMP and STAMP requests from a template, adding to the checksum only what changes. This
 * is the fast path of request_write() in twamp/request.h. */
#pragma once

#include "base/random.h"
#include "packet/frame.h"
#include "packet/payload_simd.h"
#include "packet/twamp/twamp.h"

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
    _Alignas(16) uint8_t head[PROBE_HEAD_SIZE]; /* the frame up to its padding, then zeros */
    uint64_t sum;                               /* of the pseudo-header and all constant bytes */
    uint64_t tail_mask;                         /* of the padding's last, partial word */
    uint64_t random_mask;                       /* all ones, or zero for zero padding */
    uint16_t pseudo_checksum; /* what a NIC that finishes the checksum starts from */
    uint16_t length;          /* without FCS */
    uint16_t l3;
    uint16_t l4;
    uint16_t padding;       /* offset */
    uint16_t padding_words; /* whole ones, of 8 bytes */
};

/* payload_size must be one that the protocol allows. */
void probe_template_init(struct probe_template *template, const struct probe_spec *spec,
                         uint16_t payload_size);

/* Sets the Error Estimate of the requests, which is 0 at first. */
static inline void probe_template_set_estimate(struct probe_template *template, uint16_t estimate)
{
    uint8_t *field = template->head + template->l4 + UDP_SIZE + TWAMP_ERROR;

    template->sum = sum_fold(template->sum + (uint16_t)~raw16(field) + htobe16(estimate));
    put16(field, estimate);
}

/* How much probe_build() has to write. Given as a constant, it removes the other shapes'
 * branches. */
enum probe_shape {
    PROBE_TINY,  /* one step of head, and less than a word of padding */
    PROBE_SHORT, /* two steps, and fewer than PAYLOAD_WORDS */
    PROBE_ANY,
};

static inline enum probe_shape probe_shape_of(const struct probe_template *template)
{
    if (template->padding <= PROBE_HEAD_STEP && template->padding_words == 0)
        return PROBE_TINY;
    return template->padding <= 2 * PROBE_HEAD_STEP && template->padding_words < PAYLOAD_WORDS
               ? PROBE_SHORT
               : PROBE_ANY;
}

/* Writes all of a request but its send time and checksum, and returns the sum to give to
 * reflect_stamp(). shape is the template's own, or PROBE_ANY. */
PER_PACKET uint64_t probe_build(const struct probe_template *restrict template,
                                enum probe_shape shape, uint8_t *restrict frame, uint32_t seq,
                                struct random *restrict random)
{
    uint8_t *padding = frame + template->padding;
    uint64_t sum = template->sum + htobe32(seq);
    unsigned words = shape == PROBE_TINY ? 0 : template->padding_words;

    memcpy(frame, template->head, PROBE_HEAD_STEP);
    if (shape == PROBE_SHORT && template->padding > PROBE_HEAD_STEP)
        memcpy(frame + PROBE_HEAD_STEP, template->head + PROBE_HEAD_STEP, PROBE_HEAD_STEP);
    for (unsigned at = PROBE_HEAD_STEP; shape == PROBE_ANY && at < template->padding;
         at += PROBE_HEAD_STEP)
        memcpy(frame + at, template->head + at, PROBE_HEAD_STEP);
    put32(frame + template->l4 + UDP_SIZE + TWAMP_SEQ, seq);

    if (shape == PROBE_ANY && words >= PAYLOAD_WORDS) {
        if (template->random_mask)
            sum += payload_pad(padding, words, random_quick(random));
        else
            memset(padding, 0, (size_t)words * 8);
        padding += (size_t)words * 8;
        words = 0;
    }
    for (; words > 0; words--, padding += 8) {
        uint64_t word = random_quick(random) & template->random_mask;

        put_raw64(padding, word);
        sum = sum_add(sum, word);
    }

    uint64_t tail = random_quick(random) & template->tail_mask;
    put_raw64(padding, tail);
    return sum_add(sum, tail);
}
