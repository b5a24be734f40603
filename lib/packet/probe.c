#include "packet/probe.h"

#define TLV_UNRECOGNIZED 0x80
#define TLV_EXTRA_PADDING 1

/* Returns how much of the payload comes before the padding. */
static unsigned write_fixed_payload(uint8_t *payload, const struct probe_spec *spec, unsigned size)
{
    if (!spec->stamp)
        return TWAMP_REQUEST_SIZE;
    if (size < STAMP_SIZE + STAMP_TLV_SIZE)
        return size;
    /* RFC 8972 4.1: in STAMP, padding is a TLV. */
    payload[STAMP_SIZE] = TLV_UNRECOGNIZED;
    payload[STAMP_SIZE + 1] = TLV_EXTRA_PADDING;
    put16(payload + STAMP_SIZE + 2, (uint16_t)(size - STAMP_SIZE - STAMP_TLV_SIZE));
    return STAMP_SIZE + STAMP_TLV_SIZE;
}

void probe_template_init(struct probe_template *template, const struct probe_spec *spec,
                         uint16_t payload_size)
{
    memset(template, 0, sizeof(*template));

    struct frame_view view =
        frame_write_headers(template->head, &spec->route, IPPROTO_UDP, UDP_SIZE + payload_size);
    uint8_t *udp = template->head + view.l4;

    put16(udp, spec->src_port);
    put16(udp + 2, spec->dst_port);
    put16(udp + 4, view.l4_length);

    unsigned fixed = write_fixed_payload(udp + UDP_SIZE, spec, payload_size);
    unsigned padding = payload_size - fixed;

    /* Folded, so that small fields can be added without a carry. */
    template->sum = sum_fold(sum_bytes(frame_pseudo_sum(&view), udp, UDP_SIZE + fixed));
    template->pseudo_checksum = sum_fold(frame_pseudo_sum(&view));
    template->length = view.length;
    template->l3 = view.l3;
    template->l4 = view.l4;
    template->padding = (uint16_t)(view.l4 + UDP_SIZE + fixed);
    template->padding_words = (uint16_t)(padding / 8);
    if (!spec->zero_padding) {
        template->random_mask = UINT64_MAX;
        memset(&template->tail_mask, 0xff, padding % 8);
    }
}
