/* IP and MAC addresses. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "base/nanos.h"

/* version is 4, 6, or 0 for "none". IPv4 fills the first four bytes and leaves the rest zero. */
struct ip_address {
    uint8_t bytes[16];
    uint8_t version;
};

struct ip_prefix {
    struct ip_address address;
    uint8_t length;
};

/* All zeros stands for "none". */
struct mac_address {
    uint8_t bytes[6];
};

static inline unsigned ip_address_size(const struct ip_address *address)
{
    return address->version == 6 ? 16 : 4;
}

struct ip_address ip_address_from(unsigned version, const uint8_t *bytes);
int ip_address_parse(const char *text, struct ip_address *address, struct error *err);
struct short_text ip_address_text(const struct ip_address *address);
bool ip_address_equal(const struct ip_address *a, const struct ip_address *b);
/* False for multicast, the limited broadcast address and the unspecified address. */
bool ip_address_is_unicast(const struct ip_address *address);

bool ip_address_is_link_local(const struct ip_address *address); /* fe80::/10 */
bool ip_address_is_loopback(const struct ip_address *address);   /* 127.0.0.0/8 and ::1 */

/* An address without "/LENGTH" is a prefix that holds only itself. */
int ip_prefix_parse(const char *text, struct ip_prefix *prefix, struct error *err);
bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_address *address);

int mac_address_parse(const char *text, struct mac_address *mac, struct error *err);
struct short_text mac_address_text(const struct mac_address *mac);
bool mac_address_is_set(const struct mac_address *mac);
