#include "settings/registry/registry.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/text.h"

#define IP_HEADER                                                                                  \
    {"dscp", "0", NULL},                                                                           \
    {                                                                                              \
        "ttl", "255", NULL                                                                         \
    }
#define EVERY_20MS                                                                                 \
    {"schedule", "periodic", NULL}, {"rate", "50pps", NULL},                                       \
    {                                                                                              \
        "start_window", "1s", NULL                                                                 \
    }
#define WELL_FORMED "a non-zero checksum; in IPv6, flow label 0 and no extension headers"
#define ENDS_AND_TIMES "Src (src), Dst (dst), T0 (start), Tf (end or duration)"
#define TO_A_HOST "--port eth1 --dst 198.18.0.2"

/* Sections 4 and 5 leave the payload's format free. */
static const struct registry_family udp_round_trip = {
    .section = 4,
    .pipeline = "rfc8912-round-trip",
    .sample = SAMPLE_ROUND_TRIP,
    .fixed = {{"protocol", "twamp", "stamp"},
              IP_HEADER,
              {"payload_size", "100", NULL},
              EVERY_20MS,
              {"tmax", "3s", NULL}},
    .always = "UDP with " WELL_FORMED,
    .run_time = ENDS_AND_TIMES,
    .example = TO_A_HOST,
};

static const struct registry_family udp_variation = {
    .section = 5,
    .pipeline = "rfc8912-pdv",
    .sample = SAMPLE_ONE_WAY,
    .fixed = {{"protocol", "twamp", "stamp"},
              IP_HEADER,
              {"payload_size", "200", NULL},
              EVERY_20MS,
              {"tmax", "3s", NULL}},
    .always = "UDP with " WELL_FORMED "; PDV is a delay less the sample's least",
    .run_time = ENDS_AND_TIMES,
    .example = TO_A_HOST,
};

static const struct registry_family dns = {
    .section = 6,
    .pipeline = "rfc8912-dns",
    .sample = SAMPLE_ROUND_TRIP,
    .fixed = {{"protocol", "dns", NULL},
              IP_HEADER,
              {"src_port", "53", NULL},
              {"dst_port", "53", NULL},
              {"schedule", "poisson", NULL},
              {"tmax", "5s", NULL}},
    .always = "UDP with " WELL_FORMED
              "; a standard query with RD set, one question of class IN and no records",
    .run_time = ENDS_AND_TIMES ", Reciprocal_lambda (1/rate), Trunc (trunc), the IDs (drawn from "
                               "seed), QNAME (qname), QTYPE (qtype: A or AAAA)",
    .example = TO_A_HOST " --qname example.com",
};

static const struct registry_family udp_poisson = {
    .section = 7,
    .pipeline = "rfc8912-poisson",
    .sample = SAMPLE_ONE_WAY,
    .fixed = {{"protocol", "twamp", NULL},
              IP_HEADER,
              {"payload_size", "250", NULL},
              {"schedule", "poisson", NULL},
              {"rate", "1pps", NULL},
              {"trunc", "30s", NULL},
              {"tmax", "3s", NULL}},
    .always = "UDP with " WELL_FORMED,
    .run_time = ENDS_AND_TIMES,
    .example = TO_A_HOST " --duration 15min",
};

static const struct registry_family udp_periodic = {
    .section = 8,
    .pipeline = "rfc8912-periodic",
    .sample = SAMPLE_ONE_WAY,
    .fixed = {{"protocol", "twamp", NULL},
              IP_HEADER,
              {"payload_size", "142", NULL},
              EVERY_20MS,
              {"tmax", "3s", NULL}},
    .always = "UDP with " WELL_FORMED,
    .run_time = ENDS_AND_TIMES,
    .example = TO_A_HOST,
};

static const struct registry_family icmp = {
    .section = 9,
    .pipeline = "rfc8912-icmp",
    .sent_name = "TotalCount",
    .sample = SAMPLE_ROUND_TRIP,
    .fixed = {{"protocol", "icmp", NULL},
              IP_HEADER,
              {"payload_size", "32", NULL},
              {"padding", "random", NULL},
              {"schedule", "send-on-receive", NULL},
              {"tmax", "3s", NULL}},
    .always = "an echo request with " WELL_FORMED "; one payload for the whole test",
    .run_time = "Src (src), Dst (dst), T0 (start), incT (1/rate; 0 is rate max), Count (count, at "
                "most 65535)",
    .example = TO_A_HOST " --count 100",
};

static const struct registry_family tcp = {
    .section = 10,
    .pipeline = "rfc8912-tcp",
    .sample = SAMPLE_PASSIVE,
    .always = "one TCP connection with DSCP 0 and the timestamps option; in IPv6, flow label 0 and "
              "no extension headers",
    .run_time = "Src and Dst (filter), T0 and Tf (the connection's own), TTL or hop limit",
    .example = "--port eth1 --duration 60s",
};

#define RT4(kind, output) kind "_Active_IP-UDP-Periodic_RFC8912sec4_" output
#define DNS6(kind, output) kind "_Active_IP-UDP-Poisson_RFC8912sec6_" output
#define OW7(kind, output) kind "_Active_IP-UDP-Poisson-Payload250B_RFC8912sec7_" output
#define OW8(kind, output) kind "_Active_IP-UDP-Periodic20m-Payload142B_RFC8912sec8_" output
#define RT9(kind, output) kind "_Active_IP-ICMP-SendOnRcv_RFC8912sec9_" output
#define RT10(kind, output) kind "_Passive_IP-TCP_RFC8912sec10_" output

/* clang-format off */
const struct registry_entry registry[REGISTRY_SIZE] = {
    {1, &udp_round_trip, OUTPUT_P95, RT4("RTDelay", "Seconds_95Percentile"),
     .description = "95th percentile of UDP round-trip delay"},
    {2, &udp_round_trip, OUTPUT_LOSS_RATIO, RT4("RTLoss", "Percent_LossRatio"),
     .description = "share of UDP packets lost on the round trip"},
    {3, &udp_variation, OUTPUT_PDV_P95,
     "OWPDV_Active_IP-UDP-Periodic_RFC8912sec5_Seconds_95Percentile",
     .description = "95th percentile of one-way delay variation"},
    {4, &dns, OUTPUT_RAW, DNS6("RTDNS", "Seconds_Raw"),
     .description = "response time of each DNS query"},
    {5, &dns, OUTPUT_RAW, DNS6("RLDNS", "Logical_Raw"),
     .description = "whether each DNS query was lost"},
    {6, &udp_poisson, OUTPUT_P95, OW7("OWDelay", "Seconds_95Percentile"),
     .description = "95th percentile of one-way delay, Poisson stream"},
    {7, &udp_poisson, OUTPUT_MEAN, OW7("OWDelay", "Seconds_Mean"),
     .description = "mean one-way delay, Poisson stream"},
    {8, &udp_poisson, OUTPUT_MIN, OW7("OWDelay", "Seconds_Min"),
     .description = "least one-way delay, Poisson stream"},
    {9, &udp_poisson, OUTPUT_MAX, OW7("OWDelay", "Seconds_Max"),
     .description = "greatest one-way delay, Poisson stream"},
    {10, &udp_poisson, OUTPUT_STDDEV, OW7("OWDelay", "Seconds_StdDev"),
     .description = "standard deviation of one-way delay, Poisson stream"},
    {11, &udp_poisson, OUTPUT_LOSS_RATIO, OW7("OWLoss", "Percent_LossRatio"),
     .description = "share of packets lost one way, Poisson stream"},
    {12, &udp_periodic, OUTPUT_P95, OW8("OWDelay", "Seconds_95Percentile"),
     .description = "95th percentile of one-way delay, periodic stream"},
    {13, &udp_periodic, OUTPUT_MEAN, OW8("OWDelay", "Seconds_Mean"),
     .description = "mean one-way delay, periodic stream"},
    {14, &udp_periodic, OUTPUT_MIN, OW8("OWDelay", "Seconds_Min"),
     .description = "least one-way delay, periodic stream"},
    {15, &udp_periodic, OUTPUT_MAX, OW8("OWDelay", "Seconds_Max"),
     .description = "greatest one-way delay, periodic stream"},
    {16, &udp_periodic, OUTPUT_STDDEV, OW8("OWDelay", "Seconds_StdDev"),
     .description = "standard deviation of one-way delay, periodic stream"},
    {17, &udp_periodic, OUTPUT_LOSS_RATIO, OW8("OWLoss", "Percent_LossRatio"),
     .description = "share of packets lost one way, periodic stream",
     .draft_name = "OWLoss_Active_IP-UDP-Periodic-Payload142B_RFC8912sec8_Percent_LossRatio"},
    {18, &icmp, OUTPUT_MEAN, RT9("RTDelay", "Seconds_Mean"),
     .description = "mean round-trip delay of ICMP echo"},
    {19, &icmp, OUTPUT_MIN, RT9("RTDelay", "Seconds_Min"),
     .description = "least round-trip delay of ICMP echo"},
    {20, &icmp, OUTPUT_MAX, RT9("RTDelay", "Seconds_Max"),
     .description = "greatest round-trip delay of ICMP echo"},
    {21, &icmp, OUTPUT_LOSS_RATIO, RT9("RTLoss", "Percent_LossRatio"),
     .description = "share of ICMP echo requests left without a reply"},
    {22, &tcp, OUTPUT_MEAN, RT10("RTDelay", "Seconds_Mean"),
     .description = "mean round-trip delay of an observed TCP connection"},
    {23, &tcp, OUTPUT_MIN, RT10("RTDelay", "Seconds_Min"),
     .description = "least round-trip delay of an observed TCP connection"},
    {24, &tcp, OUTPUT_MAX, RT10("RTDelay", "Seconds_Max"),
     .description = "greatest round-trip delay of an observed TCP connection"},
    {25, &tcp, OUTPUT_HANDSHAKE, "RTDelay_Passive_IP-TCP-HS_RFC8912sec10_Seconds_Singleton",
     .description = "round-trip delay of an observed TCP handshake"},
    {26, &tcp, OUTPUT_LOSS_COUNT, RT10("RTLoss", "Packet_Count"),
     .description = "segments lost in an observed TCP connection"},
};
/* clang-format on */

/* The draft had "RFCXXXXsecY" where a name has its RFC and section. Either part may be filled in.
 */
static bool is_named(const char *typed, const char *name, unsigned section)
{
    if (!name)
        return false;

    const char *reference = strstr(name, "RFC8912sec");
    const char *rest = strchr(reference, '_');

    for (unsigned form = 0; form < 4; form++) {
        char number[8];
        char spelling[128];

        snprintf(number, sizeof(number), "%u", section);
        snprintf(spelling, sizeof(spelling), "%.*sRFC%ssec%s%s", (int)(reference - name), name,
                 form & 1 ? "XXXX" : "8912", form & 2 ? "Y" : number, rest);
        if (strcasecmp(typed, spelling) == 0)
            return true;
    }
    return false;
}

const struct registry_entry *registry_find(const char *text, struct error *err)
{
    if (strncasecmp(text, REGISTRY_URI, strlen(REGISTRY_URI)) == 0)
        text += strlen(REGISTRY_URI);

    struct suggestion suggestion = {.typed = text};
    bool is_number = strspn(text, "0123456789") == strlen(text);

    for (const struct registry_entry *entry = registry; entry < registry + REGISTRY_SIZE; entry++) {
        unsigned section = entry->family->section;

        if ((is_number && strtoull(text, NULL, 10) == entry->id) ||
            is_named(text, entry->name, section) || is_named(text, entry->draft_name, section))
            return entry;
        suggestion_offer(&suggestion, entry->name);
    }
    if (suggestion.nearest)
        error_set(err, STATUS_BAD_INPUT, "'%.120s' is not in the registry; did you mean %s?", text,
                  suggestion.nearest);
    else
        error_set(err, STATUS_BAD_INPUT,
                  "'%.120s' is not in the registry; give an ID from 1 to %d, or a name that "
                  "'ippmeter metrics' lists",
                  text, REGISTRY_SIZE);
    return NULL;
}

const char *registry_fixed_value(const struct registry_family *family, const char *setting)
{
    for (const struct registry_fixed *fixed = family->fixed; fixed->setting; fixed++)
        if (strcmp(fixed->setting, setting) == 0)
            return fixed->value;
    return NULL;
}

bool registry_is_raw(const struct registry_family *family)
{
    return family == &dns;
}

const char *registry_units(const struct registry_entry *entry)
{
    if (strstr(entry->name, "_Logical_"))
        return "Logical";
    if (entry->output == OUTPUT_LOSS_COUNT)
        return "Packet";
    return entry->output == OUTPUT_LOSS_RATIO ? "Percent" : "Seconds";
}
