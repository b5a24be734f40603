/* A byte that chooses the mode and the TLVs in use, then the TLVs of a STAMP packet. */
#include "packet/tlv.h"
#include "reflection_check.h"

/* Mutation would never get past an HMAC. */
static void mend_hmac(const struct seal *seal, uint8_t *payload, uint8_t *first, const uint8_t *end)
{
    struct tlv tlv;

    for (uint8_t *at = first; tlv_next(&at, end, &tlv);)
        if (tlv.type == TLV_HMAC && tlv_is_well_formed(&tlv))
            hmac_sign(&seal->hmac, tlv_hmac_text(payload, first, tlv.flags), tlv.value);
}

static void try_packet(const struct dialect *dialect, const struct seal *seal, uint8_t *payload,
                       size_t size)
{
    if (dialect_is_secured(dialect))
        seal_apply(seal, dialect, PACKET_REPLY, payload);
    read_as_reply(dialect, seal, payload, size);
    reflect_and_read(dialect, seal, payload, size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct seal *seal;
    struct error err;

    if (size == 0 || size > LONGEST_PAYLOAD)
        return 0;
    if (!seal)
        seal = seal_for_stamp((const uint8_t *)"key", 3, &err);

    const struct dialect dialect = {
        .stamp = true,
        .auth_mode = data[0] & 1U,
        .tlvs = (data[0] & TLV_ALL_QUESTIONS) | (data[0] & 2U ? TLV_BIT(TLV_HMAC) : 0),
    };
    unsigned base = dialect_request_size(&dialect);
    uint8_t *payload = fuzz_copy(data, 0, base + size - 1);

    memcpy(payload + base, data + 1, size - 1);
    size += base - 1;
    if (!dialect_is_secured(&dialect))
        reflect_and_read(&(struct dialect){.stamp = true, .tlvs = dialect.tlvs & TLV_ALL_QUESTIONS},
                         NULL, payload, size);
    try_packet(&dialect, seal, payload, size);
    mend_hmac(seal, payload, payload + base, payload + size);
    try_packet(&dialect, seal, payload, size);
    free(payload);
    return 0;
}
