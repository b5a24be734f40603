#include "packet/reflect.h"

#define ECN_BITS 3U

void reflect_loopback(const struct frame_view *view)
{
    uint8_t *udp = view->data + view->l4;
    uint32_t ports = raw32(udp);

    frame_swap_addresses(view);
    put_raw32(udp, ports << 16 | ports >> 16);
}

uint64_t reflect_prepare(struct frame_view *view, uint32_t seq, nanos_t received, uint16_t estimate)
{
    uint8_t *udp = view->data + view->l4;
    uint8_t *payload = udp + UDP_SIZE;
    unsigned size = view->l4_length - UDP_SIZE;

    if (!reflect_is_stamp(payload, size)) {
        /* RFC 5357 4.2.1: the padding is reused, and loses its last octets. */
        if (size > TWAMP_REPLY_SIZE)
            memmove(payload + TWAMP_REPLY_SIZE, payload + TWAMP_REQUEST_SIZE,
                    size - TWAMP_REPLY_SIZE);
        else
            view->l4_length = UDP_SIZE + TWAMP_REPLY_SIZE;
        put_raw16(payload + STAMP_SSID, 0);
    }
    memcpy(payload + TWAMP_SENDER_SEQ, payload, TWAMP_REQUEST_SIZE);
    put_raw16(payload + TWAMP_SENDER_ERROR + 2, 0);
    payload[TWAMP_SENDER_TTL] = view->ttl;
    put32(payload + TWAMP_SEQ, seq);
    put_raw64(payload + TWAMP_STAMP, 0);
    put16(payload + TWAMP_ERROR, estimate);
    put64(payload + TWAMP_RECEIVED, ntp_from_nanos(received));

    reflect_loopback(view);
    put16(udp + 4, view->l4_length);
    put_raw16(udp + UDP_CHECKSUM, 0);
    view->tos &= ~ECN_BITS;
    view->ttl = UINT8_MAX;
    frame_update_ip(view);
    return sum_bytes(frame_pseudo_sum(view), udp, view->l4_length);
}
