#include "passive/capture/census.h"

#include <inttypes.h>
#include <netinet/in.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static enum census_kind kind_of_payload(struct census *census, const struct ip_payload *payload)
{
    if (payload->later_fragment)
        return CENSUS_FRAGMENT;
    switch (payload->protocol) {
    case IPPROTO_TCP:
        return CENSUS_TCP;
    case IPPROTO_UDP:
        if (payload->captured >= 4) {
            uint16_t from = get16(payload->bytes), to = get16(payload->bytes + 2);

            census->udp_port = from < to ? from : to;
        }
        return CENSUS_UDP;
    case IPPROTO_ICMP:
    case IPPROTO_ICMPV6:
        return CENSUS_ICMP;
    case IPPROTO_SCTP:
        return CENSUS_SCTP;
    case IPPROTO_ESP:
        return CENSUS_ESP;
    case IPPROTO_GRE:
        return CENSUS_GRE;
    case IPPROTO_IPIP:
    case IPPROTO_IPV6:
        return CENSUS_IP_IN_IP;
    default:
        return CENSUS_OTHER_IP;
    }
}

void census_add(struct census *census, enum link_content content, const struct inner_packet *inner)
{
    enum census_kind kind = content == LINK_HOLDS_OTHER ? CENSUS_NOT_IP : CENSUS_CUT_SHORT;
    struct ip_payload payload;

    if (content == LINK_UNSUPPORTED) {
        kind = CENSUS_UNSUPPORTED;
        census->link_type = inner->frame.link_type;
    }
    if (content == LINK_HOLDS_IP && ip_payload_of(&inner->frame, inner->offset, &payload))
        kind = kind_of_payload(census, &payload);
    census->frames[kind]++;
    census->tunnelled[inner->tunnel]++;
}

__attribute__((format(printf, 2, 3))) static void append(struct census_text *out,
                                                         const char *format, ...)
{
    size_t used = strlen(out->text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(out->text + used, sizeof(out->text) - used, format, arguments);
    va_end(arguments);
}

struct census_text census_text(const struct census *census)
{
    static const char *const names[CENSUS_KINDS] = {"TCP",
                                                    "UDP",
                                                    "ICMP",
                                                    "SCTP",
                                                    "encrypted by IPsec (ESP)",
                                                    "GRE of a kind that is not read",
                                                    "IP in IP, which is not read",
                                                    "later fragments",
                                                    "of other IP protocols",
                                                    "not IP",
                                                    "cut short or malformed",
                                                    "of the unsupported link type"};
    struct census_text out = {""};
    const char *separator = ": ";
    uint64_t total = 0;

    for (enum census_kind kind = 0; kind < CENSUS_KINDS; kind++)
        total += census->frames[kind];
    if (total == 0)
        return (struct census_text){"no frames"};
    append(&out, "%" PRIu64 " frame%s", total, total == 1 ? "" : "s");
    for (enum census_kind kind = 0; kind < CENSUS_KINDS; kind++) {
        if (census->frames[kind] == 0)
            continue;
        append(&out, "%s%" PRIu64 " %s", separator, census->frames[kind], names[kind]);
        if (kind == CENSUS_UDP)
            append(&out, " (such as on port %u)", census->udp_port);
        if (kind == CENSUS_UNSUPPORTED)
            append(&out, " %s", link_type_text(census->link_type).text);
        separator = ", ";
    }
    for (enum tunnel_kind kind = TUNNEL_NONE + 1; kind < TUNNEL_KINDS; kind++)
        if (census->tunnelled[kind])
            append(&out, "; %" PRIu64 " came inside %s", census->tunnelled[kind],
                   tunnel_name(kind));
    return out;
}

void census_warn(const struct census *census, struct warnings *warnings)
{
    if (census->tunnelled[TUNNEL_ERSPAN])
        warnings_add(warnings,
                     "%" PRIu64
                     " frames came from a remote mirror (ERSPAN) and have the time of their "
                     "capture, so any jitter or loss on the mirror's own way is in the figures",
                     census->tunnelled[TUNNEL_ERSPAN]);
}
