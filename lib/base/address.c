#include "base/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"

struct ip_address ip_address_from(unsigned version, const uint8_t *bytes)
{
    struct ip_address address = {.version = (uint8_t)version};

    memcpy(address.bytes, bytes, ip_address_size(&address));
    return address;
}

int ip_address_parse(const char *text, struct ip_address *address, struct error *err)
{
    size_t length = strlen(text);
    char bare[INET6_ADDRSTRLEN] = "";
    uint8_t bytes[16];

    if (*text == '[' && text[length - 1] == ']' && length - 2 < sizeof(bare))
        memcpy(bare, text + 1, length - 2);
    if (inet_pton(AF_INET, text, bytes) == 1)
        *address = ip_address_from(4, bytes);
    else if (inet_pton(AF_INET6, *bare ? bare : text, bytes) == 1)
        *address = ip_address_from(6, bytes);
    else
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not an IP address such as 198.18.0.2 or 2001:2::2", text);
    return 0;
}

struct short_text ip_address_text(const struct ip_address *address)
{
    struct short_text out = {"none"};

    if (address->version)
        inet_ntop(address->version == 6 ? AF_INET6 : AF_INET, address->bytes, out.text,
                  sizeof(out.text));
    return out;
}

bool ip_address_equal(const struct ip_address *a, const struct ip_address *b)
{
    return a->version == b->version && memcmp(a->bytes, b->bytes, ip_address_size(a)) == 0;
}

bool ip_address_is_unicast(const struct ip_address *address)
{
    static const uint8_t unspecified[16], broadcast[4] = {255, 255, 255, 255};

    if (address->version == 6)
        return address->bytes[0] != 0xff && memcmp(address->bytes, unspecified, 16) != 0;
    return address->version == 4 && address->bytes[0] >> 4 != 0xe &&
           memcmp(address->bytes, unspecified, 4) != 0 && memcmp(address->bytes, broadcast, 4) != 0;
}

bool ip_address_is_link_local(const struct ip_address *address)
{
    return ip_prefix_contains(&(struct ip_prefix){{{0xfe, 0x80}, 6}, 10}, address);
}

bool ip_address_is_loopback(const struct ip_address *address)
{
    return ip_prefix_contains(&(struct ip_prefix){{{127}, 4}, 8}, address) ||
           ip_address_equal(&(struct ip_address){{[15] = 1}, 6}, address);
}

int ip_prefix_parse(const char *text, struct ip_prefix *prefix, struct error *err)
{
    const char *slash = strchrnul(text, '/');
    char address[80];

    snprintf(address, sizeof(address), "%.*s", (int)(slash - text), text);
    if (ip_address_parse(address, &prefix->address, err) < 0)
        return -1;

    int64_t length = 8 * (int64_t)ip_address_size(&prefix->address);
    if (*slash && quantity_parse_integer(slash + 1, 0, length, &length, err) < 0)
        return error_prefix(err, "the length of the prefix '%.80s'", text);
    prefix->length = (uint8_t)length;
    return 0;
}

bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_address *address)
{
    unsigned whole = prefix->length / 8, rest = prefix->length % 8;

    if (prefix->address.version != address->version ||
        memcmp(prefix->address.bytes, address->bytes, whole) != 0)
        return false;
    return rest == 0 || (prefix->address.bytes[whole] ^ address->bytes[whole]) >> (8 - rest) == 0;
}

/* Each x of the layout stands for a hexadecimal digit. */
static bool scan_mac(const char *text, const char *layout, struct mac_address *mac)
{
    char digits[13] = {0};
    size_t count = 0;

    for (; *layout; layout++, text++) {
        if (*layout == 'x' ? !isxdigit((unsigned char)*text)
                           : toupper((unsigned char)*text) != *layout)
            return false;
        if (*layout == 'x')
            digits[count++] = *text;
    }
    if (*text)
        return false;

    uint64_t value = strtoull(digits, NULL, 16);
    for (int i = 0; i < 6; i++)
        mac->bytes[i] = (uint8_t)(value >> (40 - 8 * i));
    return true;
}

/* BSD and macOS leave out leading zeros: "2:0:c:0:0:1". */
static bool scan_short_mac(const char *text, struct mac_address *mac)
{
    struct mac_address found;

    for (size_t i = 0; i < sizeof(found.bytes); i++) {
        size_t digits = strspn(text, "0123456789abcdefABCDEF");

        if (digits < 1 || digits > 2 || text[digits] != (i < 5 ? ':' : '\0'))
            return false;
        found.bytes[i] = (uint8_t)strtoul(text, NULL, 16);
        text += digits + 1;
    }
    *mac = found;
    return true;
}

int mac_address_parse(const char *text, struct mac_address *mac, struct error *err)
{
    static const char *const layouts[] = {
        "xx-xx-xx-xx-xx-xx", "xx xx xx xx xx xx", "xx.xx.xx.xx.xx.xx",
        "xxxx.xxxx.xxxx",    "xxxx-xxxx-xxxx",    "xxxx:xxxx:xxxx",
        "xxxxxx-xxxxxx",     "xxxxxxxxxxxx",      "0Xxxxxxxxxxxxx"};

    if (scan_short_mac(text, mac))
        return 0;
    for (size_t i = 0; i < sizeof(layouts) / sizeof(layouts[0]); i++)
        if (scan_mac(text, layouts[i], mac))
            return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "'%.80s' is not a MAC address such as 02:00:00:00:00:01", text);
}

struct short_text mac_address_text(const struct mac_address *mac)
{
    const uint8_t *b = mac->bytes;
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%02x:%02x:%02x:%02x:%02x:%02x", b[0], b[1], b[2], b[3],
             b[4], b[5]);
    return out;
}

bool mac_address_is_set(const struct mac_address *mac)
{
    static const struct mac_address none;

    return memcmp(mac, &none, sizeof(none)) != 0;
}
