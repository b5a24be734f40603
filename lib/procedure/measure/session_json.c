#include "procedure/measure/session_json.h"

#include <inttypes.h>

#include "engine/twamp/tlv_stats.h"
#include "metrics/summary.h"
#include "packet/twamp/tlv.h"
#include "result/json.h"

#define ECN_CONGESTION 3
#define COARSE_TICK (10 * MICROSECOND)

static json_t *word_json(const char *const *words, size_t count, unsigned value)
{
    return value > 0 && value <= count ? json_string(words[value - 1]) : json_null();
}

static json_t *method_json(unsigned method)
{
    static const char *const words[] = {"hardware", "software", "control-plane"};

    return word_json(words, RTE_DIM(words), method);
}

static json_t *stamping_json(const uint8_t *pair)
{
    static const char *const words[] = {"ntp", "ptp", "ssu", "satellite", "free-running"};

    return json_pack("{so so}", "synchronization", word_json(words, RTE_DIM(words), pair[0]),
                     "method", method_json(pair[1]));
}

/* A reflector may leave any field zero (RFC 8972 4.2.2). */
static struct ip_address reported(unsigned version, const uint8_t *bytes)
{
    static const struct ip_address none;

    return version && memcmp(bytes, none.bytes, sizeof(none.bytes)) != 0
               ? ip_address_from(version, bytes)
               : none;
}

static json_t *reported_json(unsigned version, const uint8_t *bytes)
{
    struct ip_address address = reported(version, bytes);

    return address.version ? json_string(ip_address_text(&address).text) : json_null();
}

static json_t *number_json(uint16_t number)
{
    return number ? json_integer(number) : json_null();
}

static json_t *location_json(const struct tlv_counts *counts)
{
    const struct location *location = &counts->location;
    char mac[3 * sizeof(location->src_mac) + 1] = "";

    if (!counts->answered[TLV_LOCATION])
        return json_null();
    for (size_t i = 0; i < location->mac_size; i++)
        snprintf(mac + 3 * i, sizeof(mac) - 3 * i, ":%02x", location->src_mac[i]);
    return json_pack(
        "{so so so so ss? sI}", "src", reported_json(location->src_version, location->src),
        "src_port", number_json(location->src_port), "dst",
        reported_json(location->dst_version, location->dst), "dst_port",
        number_json(location->dst_port), "last_hop_mac", raw64(location->src_mac) ? mac + 1 : NULL,
        "changes", (json_int_t)counts->location_changes);
}

/* How many packets had each value, keyed by the value. */
static json_t *value_counts_json(const uint64_t *counts, unsigned size)
{
    json_t *json = json_object();

    for (unsigned value = 0; value < size; value++) {
        char key[16];

        snprintf(key, sizeof(key), "%u", value);
        if (counts[value])
            json_object_set_new(json, key, json_integer((json_int_t)counts[value]));
    }
    if (json_object_size(json) > 0)
        return json;
    json_decref(json);
    return json_null();
}

static json_t *direct_json(const struct tlv_stats *tlv_stats)
{
    if (!tlv_stats->has_reading)
        return json_null();
    return json_pack("{sI sI sb so}", "reflector_received", (json_int_t)tlv_stats->reading.received,
                     "reflector_sent", (json_int_t)tlv_stats->reading.replied, "final",
                     tlv_stats->settled, "next_reflector_seq",
                     tlv_stats->settled ? json_integer(tlv_stats->reading.number + 1)
                                        : json_null());
}

static json_t *follow_up_json(const struct tlv_counts *counts)
{
    if (!counts->answered[TLV_FOLLOW_UP])
        return json_null();

    json_t *correction =
        counts->corrected == 0
            ? json_null()
            : json_pack("{so so so}", "min", json_nanos(counts->least_correction), "mean",
                        json_rounded((double)counts->correction_sum / (double)counts->corrected, 1),
                        "max", json_nanos(counts->greatest_correction));
    return json_pack("{sI sI so so}", "corrected", (json_int_t)counts->corrected, "uncorrected",
                     (json_int_t)(counts->replies - counts->corrected), "method",
                     method_json(counts->follow_up_method), "correction_ns", correction);
}

static json_t *tlvs_json(const struct tlv_stats *tlv_stats)
{
    const struct tlv_counts *counts = &tlv_stats->counts;

    if (!tlv_stats->tlvs)
        return json_null();

    json_t *answered = json_object();
    for (unsigned type = TLV_LOCATION; type < TLV_HMAC; type++)
        if (tlv_stats->tlvs & TLV_BIT(type))
            json_object_set_new(answered, tlv_name(type),
                                json_integer((json_int_t)counts->answered[type]));
    return json_pack("{so sI sI sI sI}", "answered", answered, "malformed",
                     (json_int_t)counts->tlv_faults[TLV_FAULT_MALFORMED], "rejected",
                     (json_int_t)counts->tlv_faults[TLV_FAULT_REJECTED], "not_authentic",
                     (json_int_t)counts->tlv_faults[TLV_FAULT_FORGED], "queries",
                     (json_int_t)tlv_stats->queries_wanted);
}

static json_t *control_json(const struct granted_session *session)
{
    char sid[2 * SID_SIZE + 1];

    if (!session->way)
        return json_null();
    for (size_t i = 0; i < SID_SIZE; i++)
        snprintf(sid + 2 * i, sizeof(sid) - 2 * i, "%02x", session->sid[i]);
    return json_pack("{ss si ss ss}", "server", ip_address_text(&session->server).text, "port",
                     session->port, "way", session->way, "sid", sid);
}

json_t *session_json(const struct stream_part *part)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    static const struct tlv_stats no_tlv_stats;
    const struct tlv_stats *tlv_stats =
        flow->flow_stats->tlv_stats ? flow->flow_stats->tlv_stats : &no_tlv_stats;
    const struct tlv_counts *counts = &tlv_stats->counts;
    const struct packet_format *format = &flow->spec.format;

    if (!flow->flow_stats->tlv_stats && !flow->spec.settings->twamp.common.control)
        return json_null();
    return json_pack(
        "{ss so so sI sI sI so so sI so so so so so}", "auth_mode",
        auth_mode_name(format->auth_mode), "control",
        control_json(&measurement->setups[flow->index].session), "ssid", number_json(format->ssid),
        "not_authentic", (json_int_t)part->not_authentic, "other_session",
        (json_int_t)part->other_session, "ssid_missing", (json_int_t)counts->ssid_missing,
        "forward_dscp", value_counts_json(counts->forward_dscps, RTE_DIM(counts->forward_dscps)),
        "forward_ecn", value_counts_json(counts->forward_ecns, RTE_DIM(counts->forward_ecns)),
        "reply_dscp_refused", (json_int_t)counts->dscp_refused, "tlvs", tlvs_json(tlv_stats),
        "location", location_json(counts), "timestamp_information",
        counts->answered[TLV_TIMESTAMP_INFO]
            ? json_pack("{so so}", "rx", stamping_json(counts->stamping), "tx",
                        stamping_json(counts->stamping + 2))
            : json_null(),
        "direct_measurement", direct_json(tlv_stats), "follow_up", follow_up_json(counts));
}

uint64_t session_expected_dscps(const struct flow *flow)
{
    const struct tlv_stats *tlv_stats = flow->flow_stats->tlv_stats;
    uint64_t granted = tlv_stats ? tlv_stats->counts.answered[TLV_CLASS_OF_SERVICE] -
                                       tlv_stats->counts.dscp_refused
                                 : 0;
    uint64_t dscps = granted ? (uint64_t)1 << flow->spec.format.reply_dscp : 0;

    if (granted == 0 || granted < tlv_stats->counts.replies)
        dscps |= (uint64_t)1 << flow->spec.settings->dscp;
    return dscps;
}

static void on_count(struct warnings *warnings, const struct flow *flow, uint64_t count,
                     const char *what)
{
    if (count)
        warnings_add(warnings, "stream %s: %" PRIu64 " %s", flow->spec.settings->name, count, what);
}

static void on_marking(const struct flow *flow, const struct tlv_counts *counts,
                       struct warnings *warnings)
{
    const struct stream_settings *stream = flow->spec.settings;
    uint64_t monitored = 0;

    for (unsigned dscp = 0; dscp < RTE_DIM(counts->forward_dscps); dscp++) {
        monitored += counts->forward_dscps[dscp];
        if (counts->forward_dscps[dscp] && dscp != stream->dscp)
            warnings_add(warnings,
                         "stream %s: %" PRIu64 " packets left with DSCP %u and reached the "
                         "reflector with DSCP %u",
                         stream->name, counts->forward_dscps[dscp], stream->dscp, dscp);
    }
    if (stream->ecn != ECN_CONGESTION)
        on_count(warnings, flow, counts->forward_ecns[ECN_CONGESTION],
                 "packets reached the reflector marked as having met congestion");
    if (flow->spec.format.dscp_monitoring)
        on_count(warnings, flow, counts->replies - monitored,
                 "replies were too short to hold the DSCP of their request");
    on_count(warnings, flow, counts->dscp_refused,
             "replies kept their request's DSCP, since the reflector refused reply_dscp");
}

static void on_location(const struct flow *flow, const struct tlv_counts *counts,
                        struct warnings *warnings)
{
    const struct location *location = &counts->location;
    const struct probe_spec *probe = &flow->spec.probe;
    struct ip_address src = reported(location->src_version, location->src);
    struct ip_address dst = reported(location->dst_version, location->dst);

    if ((src.version && !ip_address_equal(&src, &probe->route.src)) ||
        (dst.version && !ip_address_equal(&dst, &probe->route.dst)) ||
        (location->src_port && location->src_port != probe->src_port) ||
        (location->dst_port && location->dst_port != probe->dst_port))
        warnings_add(warnings,
                     "stream %s: the reflector saw other addresses or ports than were sent, so "
                     "the path has a NAT",
                     flow->spec.settings->name);
    on_count(warnings, flow, counts->location_changes,
             "times the last hop or the addresses that the reflector saw changed");
}

static void on_tlvs(const struct flow *flow, struct warnings *warnings)
{
    const struct tlv_stats *tlv_stats = flow->flow_stats->tlv_stats;
    const struct tlv_counts *counts = &tlv_stats->counts;
    const uint64_t *faults = counts->tlv_faults;
    const char *name = flow->spec.settings->name;

    for (unsigned type = TLV_LOCATION; type < TLV_HMAC; type++)
        if (tlv_stats->tlvs & TLV_BIT(type) && faults[TLV_FAULT_NONE] && !counts->answered[type])
            warnings_add(warnings, "stream %s: the reflector does not answer the %s TLV", name,
                         tlv_name(type));
    on_count(warnings, flow, faults[TLV_FAULT_MALFORMED], "replies had a malformed TLV");
    on_count(warnings, flow, faults[TLV_FAULT_REJECTED],
             "requests had TLVs that failed authentication at the reflector; check its key");
    on_count(warnings, flow, faults[TLV_FAULT_FORGED],
             "replies had TLVs that failed authentication, and those TLVs were not used");
    if (counts->answered[TLV_FOLLOW_UP] && counts->corrected < counts->replies)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " of %" PRIu64 " replies had no follow-up, so their "
                     "reverse and round-trip delays rest on the reflector's first stamp%s%s",
                     name, counts->replies - counts->corrected, counts->replies,
                     counts->corrected ? ", which in the others was early by up to "
                                       : "; it may be stateless",
                     counts->corrected ? nanos_text(counts->greatest_correction).text : "");
}

static void on_counts(const struct stream_part *part, struct warnings *warnings)
{
    const struct flow *flow = part->flow;
    const struct tlv_stats *tlv_stats = flow->flow_stats->tlv_stats;
    uint32_t unsent =
        tlv_stats->reading.received - tlv_stats->reading.replied - tlv_stats->unsent_before;

    if (!tlv_stats->has_reading)
        return;

    const char *objection = tlv_stats->counts_other_packets
                                ? "the reflector does not count just this stream's packets"
                            : meter_reflector(flow->flow_stats->meter).split == SPLIT_INCONSISTENT
                                ? "the reflector's numbers began again or went to another sender"
                                : NULL;
    if (!tlv_stats->settled && !tlv_stats->final_query.superseded && !part->round->cut_short)
        warnings_add(warnings,
                     "stream %s: Direct Measurement gave no final count, since %s; losses after "
                     "the last reply have no direction",
                     flow->spec.settings->name,
                     objection ? objection : "closing queries went unanswered");
    if (!objection && (int32_t)unsent > 0)
        on_count(warnings, flow, unsent,
                 "of the reverse losses were inside the reflector, which sent fewer packets than "
                 "it received");
}

/* RFC 5357 4.2.1 only recommends equal sizes. */
static void on_reply_size(const struct flow *flow, struct warnings *warnings)
{
    const struct stream_settings *stream = flow->spec.settings;
    unsigned reply = flow->replies.longest;
    unsigned request = 0;

    for (unsigned i = 0; i < stream->size_count && i < flow->sender.sent; i++)
        request = RTE_MAX(request, (unsigned)stream->payload_sizes[i]);
    if (flow->flow_stats->path.peer_replied && reply > 0 && reply < request)
        warnings_add(warnings,
                     "stream %s: replies had at most %u bytes of payload where requests had %u, so "
                     "the way back was tested with shorter packets and less load; set the "
                     "reflector to keep their size%s",
                     stream->name, reply, request,
                     stream->size_count > 1 ? ", unless the longest were all lost" : "");
}

static void on_tick(const struct flow *flow, struct warnings *warnings)
{
    nanos_t tick = flow->replies.min_residence;

    if (tick >= COARSE_TICK)
        warnings_add(warnings,
                     "stream %s: the reflector's stamps seem to move in steps of %s, so any delay, "
                     "the round trip included, may be off by that much",
                     flow->spec.settings->name, nanos_text(tick).text);
}

void session_warn(const struct stream_part *part, struct warnings *warnings)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    const struct tlv_stats *tlv_stats = flow->flow_stats->tlv_stats;

    if (flow->flow_stats->last_estimate & ESTIMATE_PTP)
        tester_warn_of_tai(measurement->tester, warnings);
    on_reply_size(flow, warnings);
    on_tick(flow, warnings);
    if (!tlv_stats)
        return;
    on_count(warnings, flow, part->not_authentic,
             "replies failed authentication and are in no statistic; they were forged, or the "
             "reflector has another key or mode");
    on_count(warnings, flow, part->other_session,
             "replies had another SSID and are in no statistic");
    on_count(warnings, flow, tlv_stats->counts.ssid_missing,
             "replies came without the SSID, so the reflector does not know RFC 8972");
    on_marking(flow, &tlv_stats->counts, warnings);
    on_location(flow, &tlv_stats->counts, warnings);
    on_tlvs(flow, warnings);
    on_counts(part, warnings);
}
