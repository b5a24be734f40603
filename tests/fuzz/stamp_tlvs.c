/* A byte that chooses the mode and the TLVs in use, then the TLVs of a STAMP packet. */
#include "packet/twamp/tlv.h"
#include "reflection_check.h"

/* Mutation would never get past an HMAC. */
static void mend_hmac(const struct packet_auth *auth, uint8_t *payload, uint8_t *first,
                      const uint8_t *end)
{
    struct tlv tlv;

    for (uint8_t *at = first; tlv_next(&at, end, &tlv);)
        if (tlv.type == TLV_HMAC && tlv_is_well_formed(&tlv))
            hmac_sign(&auth->hmac, tlv_hmac_text(payload, first, tlv.flags), tlv.value);
}

static void try_packet(const struct packet_format *format, const struct packet_auth *auth,
                       uint8_t *payload, size_t size)
{
    if (packet_format_is_secured(format))
        packet_auth_apply(auth, format, PACKET_REPLY, payload);
    read_as_reply(format, auth, payload, size);
    reflect_and_read(format, auth, payload, size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct packet_auth *auth;
    struct error err;

    if (size == 0 || size > LONGEST_PAYLOAD)
        return 0;
    if (!auth)
        auth = packet_auth_for_stamp((const uint8_t *)"key", 3, &err);

    const struct packet_format format = {
        .stamp = true,
        .auth_mode = data[0] & 1U,
        .tlvs = (data[0] & TLV_ALL_QUESTIONS) | (data[0] & 2U ? TLV_BIT(TLV_HMAC) : 0),
    };
    unsigned base = packet_format_request_size(&format);
    uint8_t *payload = fuzz_copy(data, 0, base + size - 1);

    memcpy(payload + base, data + 1, size - 1);
    size += base - 1;
    if (!packet_format_is_secured(&format))
        reflect_and_read(
            &(struct packet_format){.stamp = true, .tlvs = format.tlvs & TLV_ALL_QUESTIONS}, NULL,
            payload, size);
    try_packet(&format, auth, payload, size);
    mend_hmac(auth, payload, payload + base, payload + size);
    try_packet(&format, auth, payload, size);
    free(payload);
    return 0;
}
