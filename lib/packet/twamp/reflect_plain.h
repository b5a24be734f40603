/* Turns an open-mode test packet into its reply, in place: the fast path of reflect_any.h. */
#pragma once

#include "packet/frame.h"
#include "packet/twamp/twamp.h"

/* A reply can be this much longer than its request, and the buffer must have room for it. */
#define REFLECT_GROWTH (TWAMP_REPLY_SIZE - TWAMP_REQUEST_SIZE)

/* How recent a stamp must be to pass for one of ours, in whole seconds. */
#define ECHO_WINDOW 64

/* Whether a FRAME_IP is UDP with room for a request. The checksum is not looked at. */
static inline bool reflect_is_request(const struct frame_view *view)
{
    return view->protocol == IPPROTO_UDP && view->l4_length >= UDP_SIZE + TWAMP_REQUEST_SIZE &&
           frame_l4_is_whole(view);
}

/* STAMP zeroes the bytes that a reply will fill, where TWAMP has padding. Zero padding looks the
 * same, and comes to no harm by being treated so. */
static inline bool reflect_is_stamp(const uint8_t *payload, unsigned size)
{
    return size >= STAMP_SIZE && (raw64(payload + 16) | raw64(payload + 24) | raw64(payload + 32) |
                                  raw32(payload + 40)) == 0;
}

/* Whether a request is STAMP's with an SSID or TLVs, which reflect_prepare() would only copy. */
static inline bool reflect_is_extended(const uint8_t *payload, unsigned size)
{
    return reflect_is_stamp(payload, size) &&
           (raw16(payload + STAMP_SSID) ||
            (size >= STAMP_SIZE + STAMP_TLV_SIZE && payload[STAMP_SIZE + 1]));
}

/* One forged packet could set two reflectors answering each other for ever. Another's answer to
 * ours quotes our Error Estimate and a stamp from just before `latest`, which random padding does
 * once in 2^56 packets. Some answers end after that Error Estimate, or go on with padding, so the
 * two bytes that must be zero may be those after it, or those after their own. */
static inline bool reflect_quotes_own(const uint8_t *payload, unsigned size, uint32_t estimate,
                                      uint64_t latest)
{
    return size >= TWAMP_SENDER_ERROR + 2 && get16(payload + TWAMP_SENDER_ERROR) == estimate &&
           (uint32_t)(latest >> 32) - get32(payload + TWAMP_SENDER_STAMP) < ECHO_WINDOW &&
           (size < TWAMP_REPLY_SIZE || raw16(payload + TWAMP_SENDER_ERROR + 2) == 0 ||
            raw16(payload + TWAMP_REQUEST_SIZE) == 0);
}

/* Swaps MAC addresses, IP addresses and UDP ports, and changes nothing else. */
void reflect_loopback(const struct frame_view *view);

/* Makes the reply (RFC 5357 4.2.1, RFC 8762 4.3.1), and updates the view and its length. Its send
 * time and checksum are left to reflect_stamp(), which takes the sum that is returned. */
uint64_t reflect_prepare(struct frame_view *view, uint32_t seq, nanos_t received,
                         uint16_t estimate);

/* The part of reflect_prepare() that concerns the payload, which has size bytes and room for a
 * reply. received is in NTP form. */
PER_PACKET void reflect_payload(uint8_t *payload, unsigned size, uint32_t seq, uint64_t received,
                                uint16_t estimate, uint8_t ttl)
{
    if (!reflect_is_stamp(payload, size)) {
        /* RFC 5357 4.2.1: the padding is reused, and loses its last octets. */
        if (size > TWAMP_REPLY_SIZE)
            memmove(payload + TWAMP_REPLY_SIZE, payload + TWAMP_REQUEST_SIZE,
                    size - TWAMP_REPLY_SIZE);
        put_raw16(payload + STAMP_SSID, 0);
    }
    memcpy(payload + TWAMP_SENDER_SEQ, payload, TWAMP_REQUEST_SIZE);
    put_raw16(payload + TWAMP_SENDER_ERROR + 2, 0);
    payload[TWAMP_SENDER_TTL] = ttl;
    put32(payload + TWAMP_SEQ, seq);
    put_raw64(payload + TWAMP_STAMP, 0);
    put16(payload + TWAMP_ERROR, estimate);
    put64(payload + TWAMP_RECEIVED, received);
}

/* The longest payload for reflect_short_payload(), which writes this much whatever the size. */
#define REFLECT_SHORT_SIZE 48

/* The fast path of reflect_payload(), for a short request that is not extended, in whole words.
 * Returns the sum of the reply's payload, which then need not be read again. */
PER_PACKET uint64_t reflect_short_payload(uint8_t *payload, unsigned size, uint32_t seq,
                                          uint64_t received, uint16_t estimate, uint8_t ttl)
{
    unsigned padding = size > TWAMP_REPLY_SIZE ? size - TWAMP_REPLY_SIZE : 0;
    unsigned from = reflect_is_stamp(payload, size) ? TWAMP_REPLY_SIZE : TWAMP_REQUEST_SIZE;
    uint64_t kept = le64toh(raw64(payload + from)) & (((uint64_t)1 << 8 * padding) - 1);
    uint64_t words[] = {
        htobe64((uint64_t)seq << 32),
        htobe64((uint64_t)estimate << 16),
        htobe64(received),
        raw64(payload),
        raw64(payload + 8) & htobe64(~(uint64_t)UINT16_MAX),
        htole64(kept << 8 | ttl),
    };
    uint64_t sum = 0;

    for (unsigned i = 0; i < REFLECT_SHORT_SIZE / 8; i++) {
        put_raw64(payload + 8 * i, words[i]);
        sum = sum_add(sum, words[i]);
    }
    return sum;
}

/* Writes the send time into a request or a reply, given its UDP header and the sum of all else.
 * It may be called again with a later time. */
PER_PACKET void reflect_stamp(uint8_t *udp, uint64_t sum, uint64_t ntp_stamp)
{
    put64(udp + UDP_SIZE + TWAMP_STAMP, ntp_stamp);
    put_raw16(udp + UDP_CHECKSUM, sum_to_checksum(sum_add(sum, htobe64(ntp_stamp))));
}
