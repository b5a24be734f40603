#include "procedure/interface_watch.h"

#include "clock/host.h"

#define LOOK_PERIOD (500 * MILLISECOND)

void interface_watch_begin(struct interface_watch *watch, const struct tester *tester,
                           unsigned port)
{
    struct error ignored;

    *watch = (struct interface_watch){.asked = host_now()};
    watch->watching =
        port < tester->port_count && tester_interface(tester, port, &watch->opened, &ignored) > 0;
}

/* Counts the addresses of a version that `of` has and, unless it is NULL, `also` too. Link-local
 * IPv6 addresses come and go with the link, and are left out. */
static unsigned count_addresses(const struct interface *of, const struct interface *also,
                                unsigned version)
{
    unsigned count = 0;

    for (unsigned i = 0; i < of->address_count; i++) {
        const struct ip_address *address = &of->addresses[i].address;

        count += address->version == version && (version == 4 || address->bytes[0] != 0xfe) &&
                 (!also || interface_has_address(also, address));
    }
    return count;
}

/* A further address is no reason to cut anybody off, and temporary IPv6 addresses lapse daily. */
static bool differs(const struct interface *then, const struct interface *now)
{
    unsigned had_ipv4 = count_addresses(then, NULL, 4), had_ipv6 = count_addresses(then, NULL, 6);
    unsigned has_ipv4 = count_addresses(now, NULL, 4), has_ipv6 = count_addresses(now, NULL, 6);

    return now->index != then->index || memcmp(&now->mac, &then->mac, sizeof(now->mac)) != 0 ||
           (has_ipv4 > 0 && (had_ipv4 == 0 || count_addresses(then, now, 4) < had_ipv4)) ||
           (has_ipv6 > 0 && count_addresses(then, now, 6) == 0 && (had_ipv6 > 0 || had_ipv4 == 0));
}

bool interface_watch_poll(struct interface_watch *watch)
{
    struct interface now;
    struct error ignored;

    if (!watch->watching || watch->changed || host_now() - watch->asked < LOOK_PERIOD)
        return watch->changed;

    bool differed = watch->differed;
    watch->asked = host_now();
    watch->differed = interface_query(watch->opened.name, &now, &ignored) == 0 && now.up &&
                      now.carrier && differs(&watch->opened, &now);
    watch->changed = differed && watch->differed;
    return watch->changed;
}
