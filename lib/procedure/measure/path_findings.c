#include "procedure/measure/path_findings.h"

#include <inttypes.h>
#include <netinet/in.h>
#include <stdarg.h>
#include <stdio.h>

#include "packet/icmp.h"
#include "result/json.h"

/* What the workers found for all the strands of a stream. */
struct findings {
    json_t *rewrites;
    bool more_rewrites;
    uint64_t unproven;
    uint64_t first_fragments;
    uint64_t reassembled;
};

static json_t *key_json(const struct flow_key *key)
{
    struct ip_address src = ip_address_from(key->version, key->addresses);
    struct ip_address dst = ip_address_from(key->version, key->addresses + ip_address_size(&src));
    const uint8_t *ports = (const uint8_t *)&key->ports;
    json_t *entry = json_pack("{si ss ss}", "ip_version", key->version, "src",
                              ip_address_text(&src).text, "dst", ip_address_text(&dst).text);

    json_object_update_new(
        entry, key->protocol == IPPROTO_UDP
                   ? json_pack("{si si}", "src_port", get16(ports), "dst_port", get16(ports + 2))
                   : json_pack("{si}", "identifier", key->ports & UINT16_MAX));
    return entry;
}

static void add_rewrite(struct findings *findings, const struct flow_key *key)
{
    json_t *entry = key_json(key);

    for (size_t i = 0; i < json_array_size(findings->rewrites); i++) {
        if (json_equal(json_array_get(findings->rewrites, i), entry)) {
            json_decref(entry);
            return;
        }
    }
    json_array_append_new(findings->rewrites, entry);
}

/* Workers match frames to a stream's first flow, so the counts go to the oldest part that is open.
 */
static struct findings take_findings(const struct trial *trial, unsigned stream)
{
    struct findings findings = {.rewrites = json_array()};

    for (unsigned i = 0; i < trial_size(trial); i++) {
        struct flow *flow = trial->flows[i];
        unsigned count = flow->rewrites.count;

        if (flow->stream != stream)
            continue;
        for (unsigned k = 0; k < count && k < REWRITES_MAX; k++)
            if (flow->rewrites.list[k].ready)
                add_rewrite(&findings, &flow->rewrites.list[k].key);
        findings.more_rewrites |= count > REWRITES_MAX;
        findings.unproven += atomic_exchange(&flow->rewrites.unproven, 0);
        findings.first_fragments += atomic_exchange(&flow->first_fragments, 0);
        findings.reassembled += atomic_exchange(&flow->reassembled, 0);
    }
    return findings;
}

static void report_rewrites(const struct findings *findings, const struct stream_result *stream,
                            json_t *path, struct warnings *warnings)
{
    json_t *first = json_copy(json_array_get(findings->rewrites, 0));
    uint64_t lost = stream_main_figures(stream)->packets.lost;

    json_object_set_new(path, "rewritten", first ? first : json_null());
    if (!first)
        return;
    json_array_remove(findings->rewrites, 0);
    json_object_set(first, "others", findings->rewrites);
    json_object_set_new(first, "all_listed", json_boolean(!findings->more_rewrites));
    warnings_add(warnings,
                 "stream %s: the path changed addresses or ports, as NAT does: packets arrived "
                 "from %s to %s. They are counted, and path.rewritten has the details",
                 stream->name, json_text_at(first, "src", "?"), json_text_at(first, "dst", "?"));
    if (findings->unproven && lost)
        warnings_add(warnings,
                     "stream %s: up to %" PRIu64 " of the losses may be packets that arrived with "
                     "new addresses or ports before the tester had learnt those; at %d packets a "
                     "second or less it misses none",
                     stream->name, RTE_MIN(findings->unproven, lost), STAMP_LOG_CONTINUOUS_PPS);
}

static uint64_t unassembled(const struct findings *findings)
{
    return findings->first_fragments - RTE_MIN(findings->first_fragments, findings->reassembled);
}

/* A text that grows by one cause after another. */
struct causes {
    char text[640];
    size_t used;
};

__attribute__((format(printf, 2, 3))) static void add_cause(struct causes *causes,
                                                            const char *format, ...)
{
    char cause[sizeof(causes->text)];
    const char *joint = causes->used ? ". Also, " : "";
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(cause, sizeof(cause), format, arguments);
    va_end(arguments);
    if (length >= 0 && causes->used + strlen(joint) + (size_t)length < sizeof(causes->text))
        causes->used += (size_t)snprintf(causes->text + causes->used,
                                         sizeof(causes->text) - causes->used, "%s%s", joint, cause);
}

static void blame_fragments(const struct flow *flow, uint64_t count, struct causes *causes)
{
    if (count && flow->ops.reassemble)
        add_cause(causes,
                  "%" PRIu64 " replies came in fragments, not all of which arrived; lower "
                  "frame_size to the path's MTU",
                  count);
    else if (count)
        add_cause(causes,
                  "%" PRIu64 " packets arrived in fragments, and so count as lost (RFC 7679 3.5); "
                  "lower frame_size to the path's MTU",
                  count);
}

static void blame_icmp_error(const struct flow *flow, const struct icmp_error_count *error,
                             struct causes *causes)
{
    const struct stream_settings *stream = flow->spec.settings;
    struct ip_address address = ip_address_from(stream->ip_version, error->from);
    struct short_text from = ip_address_text(&address);
    struct short_text dst = ip_address_text(&flow->spec.probe.route.dst);
    const char *reason = icmp_error_reason(stream->ip_version, error->type, error->code);
    unsigned tags = TAG_SIZE * (stream->vlan_count + stream->label_count);

    if (strcmp(reason, "port unreachable") == 0 && stream->protocol != PROTOCOL_ICMP &&
        ip_address_equal(&address, &flow->spec.probe.route.dst))
        add_cause(causes, "%s says that UDP port %u is closed: %s", from.text,
                  flow->spec.probe.dst_port,
                  stream->protocol == PROTOCOL_DNS ? "no DNS server listens there"
                  : stream->twamp.common.control
                      ? "its TWAMP server granted a port that it does not answer on"
                      : "start `ippmeter reflect` there, or try `--protocol icmp`");
    else if (error->mtu)
        add_cause(causes,
                  "%s says 'packet too big' for its MTU of %" PRIu32
                  ": lower frame_size to %" PRIu32,
                  from.text, error->mtu, error->mtu + ETHER_SIZE + tags + FCS_SIZE);
    else if (strcmp(reason, "time exceeded") == 0)
        add_cause(causes, "%s says 'time exceeded': %s", from.text,
                  stream->ttl < 64 ? "raise ttl" : "the route has a loop");
    else if (strcmp(reason, "host unreachable") == 0)
        add_cause(causes, "%s says 'host unreachable': %s is down, or not on its network",
                  from.text, dst.text);
    else if (strcmp(reason, "network unreachable") == 0)
        add_cause(causes, "%s says 'network unreachable': it has no route to %s", from.text,
                  dst.text);
    else
        add_cause(causes, "%s says '%s': a filter there may refuse the packets", from.text, reason);
}

static void blame_icmp_errors(const struct flow *flow, struct causes *causes)
{
    const struct path_evidence *path = &flow->flow_stats->path;
    bool told[FLOW_STATS_MAX_ICMP_KINDS] = {false};

    for (unsigned round = 0; round < path->icmp_error_kinds; round++) {
        const struct icmp_error_count *errors = path->icmp_error_counts;
        unsigned most = 0;

        for (unsigned i = 1; i < path->icmp_error_kinds; i++)
            if (!told[i] && (told[most] || errors[i].count > errors[most].count))
                most = i;
        told[most] = true;
        blame_icmp_error(flow, &errors[most], causes);
    }
}

static void blame_tester(const struct stream_part *part, struct causes *causes)
{
    const struct tester *tester = part->round->measurement->tester;
    struct tester_counts counts = tester_counts_since(tester, &part->round->before);
    struct tester_watch watch = round_watch(part->round);
    uint64_t sent = part->flow->flow_stats->send_error.packets;

    for (unsigned i = 0; i < tester->port_count; i++)
        if (watch.link_was_down[i])
            add_cause(causes, "the link of port %s was down", tester_port(tester, i)->name);
    if (counts.port.tx_dropped >= sent)
        add_cause(causes, "this host dropped the frames before they left");
    if (counts.port.rx_dropped >= sent)
        add_cause(causes, "the tester itself dropped what arrived; lower the rate");
    if (counts.port.rx_errors >= sent)
        add_cause(causes, "frames arrived with a bad FCS or length; check the cable and the MTU");
}

static void blame_arrivals(const struct stream_part *part, const struct stream_result *stream,
                           struct causes *causes)
{
    const struct flow *flow = part->flow;
    bool awaits_replies = flow->spec.peer == PEER_REFLECTOR;
    const char *other_peer = awaits_replies
                                 ? "; if the far end only swaps addresses, give --peer loopback"
                             : flow->spec.peer == PEER_LOOPBACK && !flow->spec.has_server
                                 ? "; if the far end is a reflector, give --peer reflector"
                                 : "";

    if (part->not_authentic)
        add_cause(causes, "the replies failed authentication; check the key and auth_mode");
    if (part->other_session)
        add_cause(causes, "the replies had another SSID; check ssid");
    if (flow->sender.mismatched)
        add_cause(causes, "the server's messages were no reply to the question");
    if (flow->flow_stats->foreign)
        add_cause(
            causes,
            "%" PRIu64
            " packets came with the right addresses, but not with numbers and times of this run%s",
            flow->flow_stats->foreign, other_peer);
    if (stream->corrupt)
        add_cause(causes, "%" PRIu64 " packets arrived damaged or too short%s", stream->corrupt,
                  awaits_replies ? other_peer : "");
}

/* Nothing arrived that bears on the stream, so all that is known is how far set-up got. */
static void blame_silence(const struct stream_part *part, struct causes *causes)
{
    const struct flow *flow = part->flow;
    const struct stream_settings *stream = flow->spec.settings;
    const struct stream_setup *setup = &part->round->measurement->setups[flow->index];
    const struct tester *tester = part->round->measurement->tester;
    struct short_text dst = ip_address_text(&flow->spec.probe.route.dst);
    const char *cure = stream->protocol == PROTOCOL_ICMP ? "a filter may drop ICMP"
                       : stream->protocol == PROTOCOL_DNS
                           ? "check that a DNS server runs there and that no filter drops UDP"
                           : "check that a reflector runs there and that no filter drops UDP, or "
                             "try `--protocol icmp`";

    if (tester_is_simulated(tester))
        add_cause(causes, "the simulated path delivered no packet");
    else if (setup->session.way)
        add_cause(causes,
                  "the TWAMP server accepted the session, but no reply came: %s a filter drops UDP "
                  "port %u",
                  stream->twamp.nat
                      ? "perhaps a NAT changes the ports, which the server does not follow, or"
                      : "if a NAT lies between, add --nat; or else",
                  flow->spec.probe.dst_port);
    else if (flow->spec.format.stamp && (flow->spec.packet_auth || flow->spec.format.ssid))
        add_cause(causes, "a STAMP reflector is silent when the key or the SSID is not its own; "
                          "check those before blaming the path");
    else if (flow->spec.peer == PEER_SELF && setup->hop.neighbour)
        add_cause(causes,
                  "gateway %s answers, but passed nothing on to port %s; check its route to %s and "
                  "its filters",
                  ip_address_text(&setup->gateway).text,
                  tester_port(tester, flow->spec.rx_port)->name, dst.text);
    else if (flow->spec.peer == PEER_SELF)
        add_cause(causes,
                  "no packet reached port %s; check what lies between the ports, and give "
                  "--gateway if that is a router",
                  tester_port(tester, flow->spec.rx_port)->name);
    else if (setup->hop.neighbour && setup->gateway.version)
        add_cause(causes,
                  "gateway %s answers, but %s is silent: %s; it also needs a route back to %s "
                  "that ends on this port, since replies on another interface are not seen",
                  ip_address_text(&setup->gateway).text, dst.text, cure,
                  ip_address_text(&flow->spec.probe.route.src).text);
    else if (setup->hop.neighbour)
        add_cause(causes, "%s is on the link, but does not reply: %s", dst.text, cure);
    else
        add_cause(causes, "%s is silent: %s%s", dst.text, cure,
                  setup->raw_ip ? "" : "; check dst_mac too");
}

void path_findings_report(const struct stream_part *part, const struct stream_result *stream,
                          struct warnings *warnings)
{
    const struct measurement *measurement = part->round->measurement;
    const struct packet_counts *packets = &stream_main_figures(stream)->packets;
    struct findings findings = take_findings(&measurement->trial, part->flow->index);
    json_t *path = json_at(stream->description, "path");
    bool silent = packets->sent > 0 && packets->received == 0 && known_or_zero(packets->late) == 0;
    struct causes causes = {.used = 0};

    if (measurement->setups[part->flow->index].raw_ip)
        json_object_update_new(path, json_pack("{sn sn}", "src_mac", "dst_mac"));
    if (*part->stream.destination.name)
        json_object_set_new(json_at(stream->description, "type_p"), "dst_name",
                            json_string(part->stream.destination.name));
    report_rewrites(&findings, stream, path, warnings);
    json_decref(findings.rewrites);
    json_object_set_new(path, "reassembled", json_count(findings.reassembled));
    if (findings.reassembled)
        warnings_add(warnings,
                     "stream %s: %" PRIu64
                     " replies came in fragments, so the way back has a smaller "
                     "MTU; each one's delay runs to its last fragment",
                     stream->name, findings.reassembled);
    if (silent) {
        blame_tester(part, &causes);
        blame_icmp_errors(part->flow, &causes);
        blame_arrivals(part, stream, &causes);
    }
    blame_fragments(part->flow, RTE_MIN(unassembled(&findings), packets->lost), &causes);
    if (silent && !causes.used)
        blame_silence(part, &causes);
    json_object_set_new(path, "silence", silent ? json_string(causes.text) : json_null());
    if (!silent && causes.used)
        warnings_add(warnings, "stream %s: %s", stream->name, causes.text);
}
