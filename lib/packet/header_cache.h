/* The headers of a frame that was checked. The next frame's are mostly the same to the bit, and
 * then need no parsing, no header checksum and no look-up. */
#pragma once

#ifdef __SSE4_1__
#include <smmintrin.h>
#endif

#include "packet/frame.h"
#include "packet/payload_simd.h"

#define HEADER_CACHE_MAX 128

typedef uint64_t header_cache_chunk __attribute__((vector_size(16)));

struct header_cache {
    union {
        uint8_t bytes[HEADER_CACHE_MAX];
        header_cache_chunk chunks[HEADER_CACHE_MAX / 16];
    };
    header_cache_chunk last; /* the 16 bytes before the UDP checksum */
    uint64_t sum;            /* of the pseudo-header, and the UDP header's ports and length */
    size_t l4;
    size_t l4_length;
    size_t words;       /* whole ones in the payload, before its last 1 to 8 bytes */
    uint8_t tail_shift; /* leaves just those of the datagram's last word */
    uint16_t length;    /* of the frame */
    bool valid;
};

PER_PACKET header_cache_chunk header_cache_chunk_at(const uint8_t *at)
{
    header_cache_chunk chunk;

    memcpy(&chunk, at, sizeof(chunk));
    return chunk;
}

/* For a whole UDP datagram. False, and nothing is known, if its headers are too
 * long or it has no payload. */
static inline bool header_cache_learn(struct header_cache *known, const struct frame_view *view)
{
    const uint8_t *udp = view->data + view->l4;

    known->valid = view->l4 + UDP_SIZE <= HEADER_CACHE_MAX && view->l4_length > UDP_SIZE;
    if (!known->valid)
        return false;
    memcpy(known->bytes, view->data, view->l4 + UDP_SIZE);
    known->last = header_cache_chunk_at(udp + UDP_CHECKSUM - 16);
    known->sum = sum_fold(sum_bytes(frame_pseudo_sum(view), udp, UDP_CHECKSUM));
    known->l4 = view->l4;
    known->l4_length = view->l4_length;
    known->words = (view->l4_length - UDP_SIZE - 1U) / 8;
    known->tail_shift = (uint8_t)(-known->l4_length % 8 * 8);
    known->length = view->length;
    return true;
}

/* Whether the headers are as short as untagged IPv4's, and the payload has two whole words. That is
 * so in the least frame, at which packet rates are highest. */
static inline bool header_cache_is_tiny(const struct header_cache *known)
{
    return known->l4 + UDP_CHECKSUM <= 48 && known->words == 2;
}

/* Compares up to the UDP checksum, which is at least 40 bytes. A constant `tiny` spares a loop. */
PER_PACKET bool header_cache_match_as(const struct header_cache *known, bool tiny,
                                      const uint8_t *data, uint16_t length)
{
    if (length != known->length)
        return false;

    size_t last = known->l4 + UDP_CHECKSUM - 16;
    header_cache_chunk difference = (header_cache_chunk_at(data) ^ known->chunks[0]) |
                                    (header_cache_chunk_at(data + 16) ^ known->chunks[1]) |
                                    (header_cache_chunk_at(data + last) ^ known->last);

    for (size_t at = 32; !tiny && at < last; at += 16)
        difference |= header_cache_chunk_at(data + at) ^ known->chunks[at / 16];
#ifdef __SSE4_1__
    return _mm_testz_si128((__m128i)difference, (__m128i)difference);
#else
    return (difference[0] | difference[1]) == 0;
#endif
}

PER_PACKET bool header_cache_match(const struct header_cache *known, const uint8_t *data,
                                   uint16_t length)
{
    return known->valid && header_cache_match_as(known, false, data, length);
}

/* Writes them, up to and with the UDP checksum. */
PER_PACKET void header_cache_write(const struct header_cache *known, uint8_t *data)
{
    size_t last = known->l4 + UDP_SIZE - 16;

    memcpy(data, known->bytes, 32);
    for (size_t at = 32; at < last; at += 16)
        memcpy(data + at, known->bytes + at, 16);
    memcpy(data + last, known->bytes + last, 16);
}

/* The sum of a matching frame's datagram and pseudo-header, with this as its checksum. */
PER_PACKET uint64_t header_cache_sum(const struct header_cache *known, bool tiny,
                                     const uint8_t *udp, uint16_t checksum)
{
    const uint8_t *payload = udp + UDP_SIZE;
    uint64_t tail = le64toh(raw64(udp + known->l4_length - 8)) >> known->tail_shift;
    uint64_t sum = sum_add(known->sum + checksum, htole64(tail));
    size_t words = tiny ? 2 : known->words;

    if (__builtin_expect(words >= PAYLOAD_WORDS, 0))
        return sum_add(sum, payload_sum(payload, words));
    for (size_t i = 0; i < words; i++)
        sum = sum_add(sum, raw64(payload + 8 * i));
    return sum;
}

/* Whether it has a checksum, and a right one. A sum folds to 0xffff just if 0xffff divides it,
 * which takes one multiplication to see. */
PER_PACKET bool header_cache_checksum_ok(const struct header_cache *known, bool tiny,
                                         const uint8_t *udp)
{
    uint16_t checksum = raw16(udp + UDP_CHECKSUM);

    return __builtin_expect(checksum != 0, 1) &&
           __builtin_expect(header_cache_sum(known, tiny, udp, checksum) % 0xffff == 0, 1);
}
