#include "packet/twamp/reflect_plain.h"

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
    unsigned size = view->l4_length - UDP_SIZE;

    reflect_payload(udp + UDP_SIZE, size, seq, ntp_from_nanos(received), estimate, view->ttl);
    if (size < TWAMP_REPLY_SIZE)
        view->l4_length = UDP_SIZE + TWAMP_REPLY_SIZE;
    reflect_loopback(view);
    put16(udp + 4, view->l4_length);
    put_raw16(udp + UDP_CHECKSUM, 0);
    view->tos &= ~ECN_BITS;
    view->ttl = UINT8_MAX;
    frame_update_ip(view);
    return sum_bytes(frame_pseudo_sum(view), udp, view->l4_length);
}
