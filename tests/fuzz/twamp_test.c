/* A byte that chooses the mode and features, then a TWAMP-Test packet. */
#include "reflection_check.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct packet_auth *auth;
    struct error err;

    if (size == 0 || size > LONGEST_PAYLOAD)
        return 0;
    if (!auth)
        auth = packet_auth_for_twamp(&(struct session_keys){{1}, {2}}, (const uint8_t[SID_SIZE]){3},
                                     &err);

    const struct packet_format format = {.auth_mode = data[0] & 3U,
                                         .symmetrical = data[0] & 4U,
                                         .dscp_monitoring = data[0] & 8U,
                                         .ptp = data[0] & 16U};
    uint8_t *payload = fuzz_copy(++data, --size, 0);

    read_as_reply(&format, auth, data, size);
    if (packet_format_is_secured(&format))
        REQUIRE(!packet_auth_open(auth, &format, PACKET_REQUEST, payload, (unsigned)size));
    /* Whoever has the key can send any plaintext. */
    if (size >= TWAMP_REQUEST_SIZE && size >= packet_auth_size(&format, PACKET_REQUEST))
        reflect_and_read(&format, auth, data, size);
    free(payload);
    return 0;
}
