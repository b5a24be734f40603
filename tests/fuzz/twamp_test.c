/* A byte that chooses the mode and features, then a TWAMP-Test packet. */
#include "reflection_check.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct seal *seal;
    struct error err;

    if (size == 0 || size > LONGEST_PAYLOAD)
        return 0;
    if (!seal)
        seal = seal_for_twamp(&(struct session_keys){{1}, {2}}, (const uint8_t[SID_SIZE]){3}, &err);

    const struct dialect dialect = {.auth_mode = data[0] & 3U,
                                    .symmetrical = data[0] & 4U,
                                    .dscp_monitoring = data[0] & 8U,
                                    .ptp = data[0] & 16U};
    uint8_t *payload = fuzz_copy(++data, --size, 0);

    read_as_reply(&dialect, seal, data, size);
    if (dialect_is_secured(&dialect))
        REQUIRE(!seal_open(seal, &dialect, PACKET_REQUEST, payload, (unsigned)size));
    /* Whoever has the key can send any plaintext. */
    if (size >= TWAMP_REQUEST_SIZE && size >= seal_size(&dialect, PACKET_REQUEST))
        reflect_and_read(&dialect, seal, data, size);
    free(payload);
    return 0;
}
