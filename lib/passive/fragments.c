#include "passive/fragments.h"

#include <stdlib.h>
#include <string.h>

/* Fragments travel together, and an IPv4 ID soon comes round again. */
#define LIFETIME SECOND

static bool belongs(const struct fragmented *slot, const struct segment *fragment)
{
    return slot->in_use && slot->whole.ip_id == fragment->ip_id &&
           slot->whole.version == fragment->version &&
           llabs(fragment->time - slot->began) < LIFETIME &&
           memcmp(slot->whole.addresses, fragment->addresses, sizeof(fragment->addresses)) == 0;
}

static struct fragmented *slot_for(struct fragments *fragments, const struct segment *fragment)
{
    for (unsigned i = 0; i < FRAGMENTS_SLOTS; i++)
        if (belongs(&fragments->slots[i], fragment))
            return &fragments->slots[i];

    struct fragmented *slot = &fragments->slots[fragments->oldest++ % FRAGMENTS_SLOTS];

    *slot = (struct fragmented){.whole = *fragment, .began = fragment->time, .in_use = true};
    return slot;
}

const struct segment *fragments_add(struct fragments *fragments, const struct segment *fragment)
{
    struct fragmented *slot = slot_for(fragments, fragment);
    uint32_t size = fragment->header_size + fragment->payload;
    unsigned index = fragment->fragment_offset / 8;
    uint8_t bit = 1U << (index % 8);

    if (slot->offsets_seen[index / 8] & bit)
        return NULL;
    slot->offsets_seen[index / 8] |= bit;
    slot->received += size;
    if (fragment->traits & SEGMENT_FIRST_FRAGMENT)
        slot->whole = *fragment;
    if (fragment->traits & SEGMENT_LAST_FRAGMENT)
        slot->size = fragment->fragment_offset + size;
    if (!(slot->whole.traits & SEGMENT_FIRST_FRAGMENT) || slot->received != slot->size)
        return NULL;
    slot->whole.payload = slot->size - slot->whole.header_size;
    slot->whole.time = fragment->time;
    slot->in_use = false;
    return &slot->whole;
}
