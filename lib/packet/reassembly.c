#include "packet/reassembly.h"

#include <stddef.h>

/* Twice the registry's Tmax for DNS. Any longer, and an IPv4 ID may well have come round. */
#define LIFETIME (10 * SECOND)

struct fragment_fields {
    uint32_t id;
    uint32_t offset;
    bool more;
};

static struct fragment_fields fragment_fields(const struct frame_view *fragment)
{
    const uint8_t *ip = fragment->data + fragment->l3;

    if (fragment->version == 4)
        return (struct fragment_fields){get16(ip + 4), (get16(ip + 6) & 0x1fffU) * REASSEMBLY_BLOCK,
                                        ip[6] & 0x20};
    return (struct fragment_fields){get32(ip + IPV6_SIZE + 4), get16(ip + IPV6_SIZE + 2) & 0xfff8U,
                                    ip[IPV6_SIZE + 3] & 1};
}

bool fragment_is_first(const struct frame_view *fragment)
{
    return fragment_fields(fragment).offset == 0 && fragment->l4_length >= UDP_SIZE;
}

static struct frame_view view_of(struct partial_datagram *slot)
{
    return (struct frame_view){.data = slot->data,
                               .length = (uint16_t)(IPV6_SIZE + slot->size),
                               .l4 = IPV6_SIZE,
                               .l4_length = (uint16_t)slot->size,
                               .version = slot->version,
                               .protocol = slot->protocol};
}

static bool belongs(struct partial_datagram *slot, const struct frame_view *fragment, uint32_t id)
{
    struct frame_view kept = view_of(slot);

    return slot->id == id && slot->version == fragment->version &&
           slot->protocol == fragment->protocol &&
           memcmp(frame_addresses(&kept), frame_addresses(fragment),
                  (size_t)2 * frame_address_size(fragment)) == 0;
}

static struct partial_datagram *
slot_for(struct reassembly *table, const struct frame_view *fragment, uint32_t id, nanos_t now)
{
    struct partial_datagram *spare = table->slots;

    for (struct partial_datagram *slot = spare; slot < table->slots + REASSEMBLY_SLOTS; slot++) {
        slot->in_use &= now - slot->began < LIFETIME;
        if (slot->in_use && belongs(slot, fragment, id))
            return slot;
        if (spare->in_use && (!slot->in_use || slot->began < spare->began))
            spare = slot;
    }
    memset(spare, 0, offsetof(struct partial_datagram, data));
    memcpy(spare->data, fragment->data + fragment->l3,
           fragment->version == 4 ? IPV4_SIZE : IPV6_SIZE);
    spare->in_use = true;
    spare->version = fragment->version;
    spare->protocol = fragment->protocol;
    spare->id = id;
    spare->began = now;
    return spare;
}

static uint32_t blocks_in(uint32_t size)
{
    return (size + REASSEMBLY_BLOCK - 1) / REASSEMBLY_BLOCK;
}

bool reassembly_add(struct reassembly *table, const struct frame_view *fragment, nanos_t now,
                    struct frame_view *whole)
{
    struct fragment_fields fields = fragment_fields(fragment);
    uint32_t end = fields.offset + fragment->l4_length;

    if (fragment->l4_length == 0 || end > REASSEMBLY_MAX_SIZE ||
        (fields.more && end % REASSEMBLY_BLOCK != 0))
        return false;

    struct partial_datagram *slot = slot_for(table, fragment, fields.id, now);

    memcpy(slot->data + IPV6_SIZE + fields.offset, fragment->data + fragment->l4,
           fragment->l4_length);
    for (uint32_t block = fields.offset / REASSEMBLY_BLOCK; block < blocks_in(end); block++) {
        slot->blocks += !(slot->has_block[block / 8] & 1U << block % 8);
        slot->has_block[block / 8] |= 1U << block % 8;
    }
    slot->reach = end > slot->reach ? end : slot->reach;
    if (!fields.more)
        slot->size = end;
    if (slot->size != slot->reach || slot->blocks != blocks_in(slot->size))
        return false;
    slot->in_use = false;
    *whole = view_of(slot);
    whole->tos = fragment->tos;
    whole->ttl = fragment->ttl;
    return true;
}
