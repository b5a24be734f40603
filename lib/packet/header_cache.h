/* The fast path of frame_parse() and frame_l4_checksum_ok(). It keeps the headers of a frame that
 * passed both. The next frame's are mostly the same to the bit, and then need no parsing, no header
 * checksum and no look-up. */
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
    uint8_t tail_shift; /* shifts the datagram's last 8 bytes down to those 1 to 8 */
    uint16_t length;    /* of the frame */
    bool valid;
};

PER_PACKET header_cache_chunk header_cache_chunk_at(const uint8_t *at)
{
    header_cache_chunk chunk;

    memcpy(&chunk, at, sizeof(chunk));
    return chunk;
}

/* For a whole UDP datagram. False, and the cache is empty, if its headers are too long or it has no
 * payload. */
static inline bool header_cache_learn(struct header_cache *cache, const struct frame_view *view)
{
    const uint8_t *udp = view->data + view->l4;

    cache->valid = view->l4 + UDP_SIZE <= HEADER_CACHE_MAX && view->l4_length > UDP_SIZE;
    if (!cache->valid)
        return false;
    memcpy(cache->bytes, view->data, view->l4 + UDP_SIZE);
    cache->last = header_cache_chunk_at(udp + UDP_CHECKSUM - 16);
    cache->sum = sum_fold(sum_bytes(frame_pseudo_sum(view), udp, UDP_CHECKSUM));
    cache->l4 = view->l4;
    cache->l4_length = view->l4_length;
    cache->words = (view->l4_length - UDP_SIZE - 1U) / 8;
    cache->tail_shift = (uint8_t)(-cache->l4_length % 8 * 8);
    cache->length = view->length;
    return true;
}

/* Whether the headers are as short as untagged IPv4's, and the payload has two whole words. That is
 * so in the least frame, at which packet rates are highest. */
static inline bool header_cache_is_tiny(const struct header_cache *cache)
{
    return cache->l4 + UDP_CHECKSUM <= 48 && cache->words == 2;
}

/* Compares up to the UDP checksum, which is at least 40 bytes. A constant `tiny` spares a loop. */
PER_PACKET bool header_cache_match_as(const struct header_cache *cache, bool tiny,
                                      const uint8_t *data, uint16_t length)
{
    if (length != cache->length)
        return false;

    size_t last = cache->l4 + UDP_CHECKSUM - 16;
    header_cache_chunk difference = (header_cache_chunk_at(data) ^ cache->chunks[0]) |
                                    (header_cache_chunk_at(data + 16) ^ cache->chunks[1]) |
                                    (header_cache_chunk_at(data + last) ^ cache->last);

    for (size_t at = 32; !tiny && at < last; at += 16)
        difference |= header_cache_chunk_at(data + at) ^ cache->chunks[at / 16];
#ifdef __SSE4_1__
    return _mm_testz_si128((__m128i)difference, (__m128i)difference);
#else
    return (difference[0] | difference[1]) == 0;
#endif
}

PER_PACKET bool header_cache_match(const struct header_cache *cache, const uint8_t *data,
                                   uint16_t length)
{
    return cache->valid && header_cache_match_as(cache, false, data, length);
}

/* Writes the cached headers, up to and with the UDP checksum. */
PER_PACKET void header_cache_write(const struct header_cache *cache, uint8_t *data)
{
    size_t last = cache->l4 + UDP_SIZE - 16;

    memcpy(data, cache->bytes, 32);
    for (size_t at = 32; at < last; at += 16)
        memcpy(data + at, cache->bytes + at, 16);
    memcpy(data + last, cache->bytes + last, 16);
}

/* The sum of a matching frame's datagram and pseudo-header, with this as its checksum. */
PER_PACKET uint64_t header_cache_sum(const struct header_cache *cache, bool tiny,
                                     const uint8_t *udp, uint16_t checksum)
{
    const uint8_t *payload = udp + UDP_SIZE;
    uint64_t tail = le64toh(raw64(udp + cache->l4_length - 8)) >> cache->tail_shift;
    uint64_t sum = sum_add(cache->sum + checksum, htole64(tail));
    size_t words = tiny ? 2 : cache->words;

    if (__builtin_expect(words >= PAYLOAD_WORDS, 0))
        return sum_add(sum, payload_sum(payload, words));
    for (size_t i = 0; i < words; i++)
        sum = sum_add(sum, raw64(payload + 8 * i));
    return sum;
}

/* Whether a matching datagram has a checksum, and a right one. A sum folds to 0xffff just if 0xffff
 * divides it, which takes one multiplication to see. */
PER_PACKET bool header_cache_checksum_ok(const struct header_cache *cache, bool tiny,
                                         const uint8_t *udp)
{
    uint16_t checksum = raw16(udp + UDP_CHECKSUM);

    return __builtin_expect(checksum != 0, 1) &&
           __builtin_expect(header_cache_sum(cache, tiny, udp, checksum) % 0xffff == 0, 1);
}
