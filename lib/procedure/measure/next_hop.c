#include "procedure/measure/next_hop.h"

#include <unistd.h>

#include "clock/host.h"
#include "result/json.h"

/* The kernel tells nobody of a route that an ICMP redirect has changed. */
#define ROUTE_PERIOD SECOND

/* On a host whose routes never rest, asking takes at most 1 / (1 + this) of the control lcore. */
#define REST_FACTOR 10

void next_hop_consult_kernel(struct next_hop *hop, const struct interface *interface)
{
    struct neighbour *neighbour = hop->neighbour;
    struct mac_address mac;

    /* The kernel's neighbours are on the untagged link. */
    if (!neighbour || !interface || neighbour->from.vlan_count > 0)
        return;

    enum kernel_neighbour state = interface_neighbour(interface, &neighbour->address, &mac);
    neighbour->permanent = state == NEIGHBOUR_PERMANENT;
    if (neighbour->permanent ||
        (state == NEIGHBOUR_REACHABLE && !mac_address_is_set(&neighbour->mac))) {
        neighbour->mac = mac;
        neighbour->announced = false;
        neighbour->confirmed = host_now();
        neighbour->unanswered = 0;
    }
}

void next_hop_aim(struct next_hop *hop, struct neighbours *neighbours,
                  const struct interface *interface, const struct frame_route *from,
                  const struct ip_address *gateway)
{
    struct neighbour *before = hop->neighbour;

    hop->gateway = *gateway;
    hop->neighbour =
        neighbour_acquire(&neighbours->table, from, gateway->version ? gateway : &from->dst);
    neighbour_release(before);
    next_hop_consult_kernel(hop, interface);
}

void next_hop_release(struct next_hop *hop)
{
    neighbour_release(hop->neighbour);
    *hop = (struct next_hop){0};
}

struct mac_address next_hop_mac(const struct next_hop *hop)
{
    return hop->neighbour ? hop->neighbour->mac : (struct mac_address){0};
}

struct route_watch route_watch_open(bool has_interface)
{
    return (struct route_watch){.monitor = has_interface ? route_monitor_open() : -1,
                                .ended = has_interface ? host_now() : NANOS_NEVER,
                                .began = host_now()};
}

void route_watch_close(struct route_watch *watch)
{
    if (watch->monitor >= 0)
        close(watch->monitor);
    watch->monitor = -1;
}

bool route_watch_is_due(struct route_watch *watch, nanos_t now)
{
    if (watch->ended == NANOS_NEVER)
        return false;
    watch->heard |= watch->monitor >= 0 && route_monitor_heard(watch->monitor);

    /* A stall of this lcore in the last round must not put the next one off for long. */
    nanos_t rest = RTE_MIN(REST_FACTOR * (watch->ended - watch->began), ROUTE_PERIOD / 10);
    if (now - watch->ended < (watch->heard ? rest : ROUTE_PERIOD))
        return false;
    watch->heard = false;
    watch->began = now;
    return true;
}

void route_watch_done(struct route_watch *watch)
{
    watch->ended = host_now();
}

const char *next_hop_cause(const struct next_hop *hop, const struct hop_in_use *in_use)
{
    if (!ip_address_equal(&hop->gateway, &in_use->gateway))
        return "route";
    return hop->neighbour && hop->neighbour->announced ? "announcement" : "neighbour";
}

static json_t *hop_json(const struct hop_in_use *hop)
{
    return json_pack("{ss? ss?}", "gateway",
                     hop->gateway.version ? ip_address_text(&hop->gateway).text : NULL, "dst_mac",
                     mac_address_is_set(&hop->mac) ? mac_address_text(&hop->mac).text : NULL);
}

json_t *next_hop_change_json(nanos_t time, const char *cause, const struct hop_in_use *from,
                             const struct hop_in_use *to)
{
    return json_pack("{so ss so so}", "time", json_instant(time), "cause", cause, "from",
                     hop_json(from), "to", hop_json(to));
}
