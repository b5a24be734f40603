#include "procedure/measure/auto_port.h"

#include <net/if.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>

#include "port/kernel/interface.h"
#include "settings/destination.h"

static int interface_for(const struct stream_settings *stream, char *name, struct error *err)
{
    uint8_t icmp = stream->dst.version == 4 ? IPPROTO_ICMP : IPPROTO_ICMPV6;
    struct route_query query = {stream->src,
                                stream->dst,
                                (uint8_t)(stream->dscp << 2),
                                stream->protocol == PROTOCOL_ICMP ? icmp : IPPROTO_UDP,
                                stream->src_port,
                                stream->dst_port};
    struct short_text dst = ip_address_text(&stream->dst);
    struct route route;

    if (!stream->dst.version)
        return error_set(err, STATUS_BAD_INPUT, "port auto goes by dst; give that, or name a port");
    if (ip_address_is_link_local(&stream->dst))
        return error_set(err, STATUS_BAD_INPUT,
                         "%s may be on any link; add its interface, as in %s%%eth1", dst.text,
                         dst.text);
    if (!route_find(&query, &route) || !if_indextoname((unsigned)route.interface, name))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "this host has no route to %s; add one, or give --port and --gateway",
                         dst.text);
    if (route.is_local)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s is this host's own address, so no network lies between; name another "
                         "host, or try `ippmeter run demo`",
                         dst.text);
    return 0;
}

int auto_port_choose(struct settings *settings, struct error *err)
{
    char first[IF_NAMESIZE] = "", name[IF_NAMESIZE];

    if (settings->group != SETTINGS_RUN || strcmp(settings->port, PORT_AUTO) != 0)
        return 0;
    if (settings->peer == PEER_SELF)
        return error_set(
            err, STATUS_BAD_INPUT,
            "port auto is for a far end; name the port where packets come back to this host");
    for (unsigned i = 0; i < settings->stream_count; i++) {
        if (interface_for(&settings->streams[i], i ? name : first, err) < 0)
            return -1;
        if (i && strcmp(name, first) != 0)
            return error_set(
                err, STATUS_BAD_INPUT,
                "stream '%s' would leave by %s and stream '%s' by %s, but a run has one "
                "port; run them apart, or name the port",
                settings->streams[0].name, first, settings->streams[i].name, name);
    }
    snprintf(settings->port, sizeof(settings->port), "%s", first);
    return 0;
}
