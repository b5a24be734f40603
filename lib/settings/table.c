#include "settings/table.h"

#include <stddef.h>

#include "settings/check/metric.h"
#include "settings/types.h"

#define MEMBER(owner, member) (((owner *)0)->member)
#define FIELD(owner, member)                                                                       \
    .offset = offsetof(owner, member), .size = sizeof(MEMBER(owner, member))
#define LIST(owner, member, count)                                                                 \
    .offset = offsetof(owner, member), .size = sizeof(*MEMBER(owner, member)),                     \
    .capacity = sizeof(MEMBER(owner, member)) / sizeof(*MEMBER(owner, member)),                    \
    .count_offset = offsetof(owner, count)

#define TOP(member) FIELD(struct settings, member)
#define TOP_LIST(member, count) LIST(struct settings, member, count)
#define STREAM(member) .per_stream = true, FIELD(struct stream_settings, member)
#define STREAM_LIST(member, count) .per_stream = true, LIST(struct stream_settings, member, count)
#define RANGE(from, to) .least = (from), .most = (to)
#define WORDS(...) .words = ((const char *const[]){__VA_ARGS__, NULL})
#define NOT_EMPTY .least = 1

#define RUN SETTINGS_RUN
#define REFLECT SETTINGS_REFLECT
#define ANALYZE SETTINGS_ANALYZE
#define OBSERVE SETTINGS_OBSERVE
#define HOST SETTINGS_HOST
#define SERVE SETTINGS_SERVE

#define HOUR (3600 * SECOND)
#define DAY (24 * HOUR)

#define Y1564 .procedures = 1U << PROCEDURE_Y1564
#define RFC2544 .procedures = 1U << PROCEDURE_RFC2544
#define SERIES .procedures = (1U << PROCEDURE_Y1564 | 1U << PROCEDURE_RFC2544)
#define NOT_Y1564 .procedures = ~(1U << PROCEDURE_Y1564)
#define NOT_RFC2544 .procedures = ~(1U << PROCEDURE_RFC2544)
#define NOT_SERIES .procedures = ~(1U << PROCEDURE_Y1564 | 1U << PROCEDURE_RFC2544)
#define PERCENT 10000

/* An SLA limit, which is per stream in a run, and for all streams in an analysis. */
#define LIMIT(name, type, help, fallback, member, ...)                                             \
    {name, ANALYZE, type, help, fallback, TOP(analysis.sla.member), __VA_ARGS__},                  \
    {                                                                                              \
        name, RUN, type, help, fallback, STREAM(sla.member), __VA_ARGS__                           \
    }

#define AUTH_MODES WORDS("open", "authenticated", "encrypted", "mixed")
#define TLVS                                                                                       \
    WORDS("location", "timestamp-information", "class-of-service", "direct-measurement",           \
          "follow-up", "hmac", "all")
#define FAR(member) TOP(reflector.twamp.member)

const char *const protocol_names[] = {"twamp", "stamp", "icmp", "dns", NULL};
const char *const procedure_names[] = {"measure", "calibrate", "y1564",
                                       "rfc2544", "selftest",  NULL};

const struct setting settings_table[] = {
    {"description", RUN, &type_text, "what the test is for; kept in the result", TOP(description)},
    {"port", RUN | SERVE, &type_text,
     "where packets leave: sim, eth1, xdp:eth1, a PCI address, net_ring0", "sim", TOP(port),
     NOT_EMPTY},
    {"rx_port", RUN | SERVE, &type_text, "where they come back, if elsewhere", TOP(rx_port),
     NOT_EMPTY},
    {"port", REFLECT | OBSERVE | HOST, &type_text,
     "the port: eth1, xdp:eth1, a PCI address or a DPDK virtual device", TOP(port), NOT_EMPTY},
    {"rx_port", OBSERVE | HOST, &type_text, "a second port, for the other direction", TOP(rx_port),
     NOT_EMPTY},
    {"peer", RUN, &type_word,
     "what is at the far end (self with rx_port, sim or a ring, else reflector)", TOP(peer),
     WORDS("self", "reflector", "loopback")},
    {"procedure", RUN, &type_word, "what to do", "measure", TOP(procedure),
     .words = procedure_names},
    {"duration", RUN, &type_span, "how long to send; y1564's default is 15min", "10s",
     TOP(duration), NOT_RFC2544, RANGE(MICROSECOND, SETTINGS_LONGEST_RUN), .choice = CHOICE_LENGTH},
    {"duration", REFLECT | OBSERVE, &type_span, "stop after this long, not only when interrupted",
     TOP(duration), RANGE(MICROSECOND, SETTINGS_LONGEST_RUN)},
    {"count", RUN, &type_integer, "send exactly this many packets in each stream", TOP(count),
     NOT_SERIES, RANGE(1, JSON_SAFE_INTEGER), .choice = CHOICE_LENGTH},
    {"start", RUN, &type_instant, "T0, in RFC 3339", TOP(start), NOT_SERIES},
    {"end", RUN, &type_instant, "Tf, in RFC 3339", TOP(end), NOT_SERIES, .choice = CHOICE_LENGTH},

    {"from", ANALYZE, &type_moment,
     "leave out packets sent before this: RFC 3339, or a time after T0", TOP(analysis.from),
     RANGE(0, 36500 * DAY)},
    {"to", ANALYZE, &type_moment, "leave out packets sent after this", TOP(analysis.to),
     RANGE(0, 36500 * DAY)},
    {"tmax", ANALYZE, &type_span, "another loss threshold than the stored one", TOP(analysis.tmax),
     RANGE(1, HOUR)},
    {"stateful", ANALYZE, &type_switch, "the reflector numbered its own replies",
     TOP(analysis.stateful)},

    {"interval", RUN | ANALYZE, &type_span, "length of the sub-samples in the time series", "1s",
     TOP(interval), RANGE(MILLISECOND, SETTINGS_LONGEST_RUN)},
    {"percentiles", RUN | ANALYZE, &type_percentile, "delay percentiles to report", "50,95,99,99.9",
     TOP_LIST(wanted.percentiles, wanted.percentile_count)},
    {"inverse_percentiles", RUN | ANALYZE, &type_span,
     "report the share of packets with at most these delays",
     TOP_LIST(wanted.thresholds, wanted.threshold_count), RANGE(-HOUR, HOUR), .repeatable = true},
    {"loss_constraint", RUN | ANALYZE, &type_integer,
     "a loss this near the last one is noticeable (RFC 3357)", TOP(wanted.loss_constraint),
     RANGE(1, JSON_SAFE_INTEGER)},
    {"singletons", RUN, &type_file,
     "store every packet's delay: CSV if it ends in .csv, else binary", TOP(singletons), NOT_SERIES,
     NOT_EMPTY},

    {"calibration", RUN | ANALYZE, &type_file, "a result of 'calibrate' to apply", TOP(calibration),
     NOT_EMPTY, .procedures = ~(1U << PROCEDURE_CALIBRATE)},
    {"reference_delay", RUN, &type_span, "calibrate, selftest: the known delay of the cable",
     TOP(reference_delay), RANGE(0, HOUR)},
    {"loopback", RUN, &type_switch, "calibrate: through an internal loopback, without a cable",
     TOP(loopback)},
    {"sweep", RUN, &type_switch, "calibrate: repeat over frame sizes and loads", TOP(sweep)},

    {"src", REFLECT, &type_unicast, "the reflector's own addresses",
     TOP_LIST(reflector.addresses, reflector.address_count), .repeatable = true},
    {"dst_port", REFLECT, &type_integer, "the UDP port to answer on", "862",
     TOP(reflector.udp_port), RANGE(1, UINT16_MAX)},
    {"allow", REFLECT, &type_prefix, "answer only these sources",
     TOP_LIST(reflector.allowed, reflector.allowed_count), .repeatable = true, .is_filter = true},
    {"max_sessions", REFLECT, &type_integer, "the most senders to keep sequence numbers for",
     "65536", TOP(reflector.max_sessions), RANGE(1, 1 << 24)},
    {"session_timeout", REFLECT, &type_span, "forget a sender that is silent for this long", "900s",
     TOP(reflector.session_timeout), RANGE(MILLISECOND, 7 * DAY)},
    {"stateless", REFLECT, &type_switch, "copy the sender's sequence numbers",
     TOP(reflector.stateless)},
    {"loopback", REFLECT, &type_switch, "only swap addresses and ports", TOP(loopback)},
    {"burst", REFLECT, &type_integer, "the most packets that may share one software stamp", "32",
     TOP(reflector.burst), RANGE(1, SETTINGS_MAX_BURST)},

    {"twamp_control", REFLECT, &type_switch, "also be a TWAMP-Control server", FAR(common.control)},
    {"control_address", REFLECT, &type_unicast,
     "listen on this management address, not on the test port", FAR(common.control_address)},
    {"control_port", REFLECT, &type_integer, "the TCP port to listen on", "862",
     FAR(common.control_port), RANGE(1, UINT16_MAX)},
    {"control_timeout", REFLECT, &type_span, "drop a client that takes this long over a message",
     "10s", FAR(common.control_timeout), RANGE(MILLISECOND, HOUR)},
    {"control_idle_timeout", REFLECT, &type_span,
     "drop a client that is silent this long between tests", "900s", FAR(control_idle_timeout),
     RANGE(MILLISECOND, 7 * DAY)},
    {"max_control_connections", REFLECT, &type_integer,
     "the most connections; one address may have half", "64", FAR(max_control_connections),
     RANGE(1, SETTINGS_MAX_CONTROL_CONNECTIONS)},
    {"max_control_sessions", REFLECT, &type_integer, "the most sessions to grant at once", "512",
     FAR(max_control_sessions), RANGE(1, 4096)},
    {"auth_mode", REFLECT, &type_word,
     "the modes to offer (with key_file: all for a server, else authenticated)",
     TOP_LIST(reflector.twamp.auth_modes, reflector.twamp.auth_mode_count), AUTH_MODES,
     .repeatable = true},
    {"key_file", REFLECT, &type_file, "the keys, as lines of ID \"PASSPHRASE\"",
     FAR(common.key_file), NOT_EMPTY},
    {"key_id", REFLECT, &type_text, "which of them is STAMP's", FAR(common.key_id), NOT_EMPTY},
    {"ssid", REFLECT, &type_integer, "answer only STAMP packets with this session identifier",
     FAR(common.ssid), RANGE(1, UINT16_MAX)},
    {"tlvs", REFLECT, &type_word, "answer only these STAMP TLVs",
     TOP_LIST(reflector.twamp.common.tlvs, reflector.twamp.common.tlv_count), TLVS,
     .repeatable = true, .is_filter = true},
    {"dscp_monitoring", REFLECT, &type_switch,
     "tell TWAMP Light senders the DSCP and ECN that arrived", FAR(common.dscp_monitoring)},
    {"timestamp_format", REFLECT, &type_word, "of replies outside TWAMP-Control sessions", "ntp",
     FAR(common.timestamp_format), WORDS("ntp", "ptp")},

    {"filter", OBSERVE, &type_text, "which packets to look at, in tcpdump's syntax", TOP(filter)},
    {"max_connections", OBSERVE, &type_integer, "the most connections to follow at once", "1048576",
     TOP(max_connections), RANGE(1, 1 << 24)},
    {"idle_timeout", OBSERVE, &type_span, "close a connection that is silent for this long", "300s",
     TOP(idle_timeout), RANGE(MILLISECOND, SETTINGS_LONGEST_RUN)},

    {"state_dir", SERVE, &type_file,
     "for results (/var/lib/ippmeter for root, else ~/.local/state/ippmeter)", TOP(serve.state_dir),
     NOT_EMPTY},
    {"keep_runs", SERVE, &type_integer, "the most ended runs to keep", "1000", TOP(serve.keep_runs),
     RANGE(1, 100000)},
    {"keep_megabytes", SERVE, &type_integer, "the most that their results may take", "1024",
     TOP(serve.keep_megabytes), RANGE(1, 1 << 24)},
    {"socket", SERVE, &type_file, "the API's Unix socket (api.sock in the state directory)",
     TOP(serve.socket), NOT_EMPTY},
    {"listen", SERVE, &type_text, "also serve the API and the web page on TCP, at HOST:PORT",
     TOP(serve.listen), NOT_EMPTY},
    {"token_file", SERVE, &type_file, "holds the token for TCP; without it one is made and shown",
     TOP(serve.token_file), NOT_EMPTY},
    {"tls_cert", SERVE, &type_file, "the certificate chain for TCP, in PEM", TOP(serve.tls_cert),
     NOT_EMPTY},
    {"tls_key", SERVE, &type_file, "its private key, in PEM", TOP(serve.tls_key), NOT_EMPTY},
    {"plain_http", SERVE, &type_switch, "listen beyond loopback without TLS",
     TOP(serve.plain_http)},
    {"max_rate", SERVE, &type_rate, "the most that a run's streams may send together", "max",
     TOP(serve.max_rate)},
    {"allow_dst", SERVE, &type_prefix, "a run's addresses must all be in these prefixes",
     TOP_LIST(serve.destinations, serve.destination_count), .repeatable = true, .is_filter = true},
    {"allow_vlan", SERVE, &type_integer,
     "the VLAN IDs that runs may use; none with allow_dst alone",
     TOP_LIST(serve.vlans, serve.vlan_count), RANGE(0, 4094), .repeatable = true,
     .is_filter = true},
    {"key_file", SERVE, &type_file, "the TWAMP and STAMP keys that a run may pick with key_id",
     TOP(serve.key_file), NOT_EMPTY},
    {"reflect_port", SERVE, &type_text,
     "also be a reflector on this port, which may be a test port", TOP(serve.reflect_port),
     NOT_EMPTY},
    {"reflect_src", SERVE, &type_unicast, "the reflector's own addresses",
     TOP_LIST(reflector.addresses, reflector.address_count), .repeatable = true},
    {"reflect_udp_port", SERVE, &type_integer, "the UDP port that it answers on", "862",
     TOP(reflector.udp_port), RANGE(1, UINT16_MAX)},
    {"reflect_allow", SERVE, &type_prefix, "it answers only these sources",
     TOP_LIST(reflector.allowed, reflector.allowed_count), .repeatable = true, .is_filter = true},
    {"reflect_twamp_control", SERVE, &type_switch, "it is also a TWAMP-Control server",
     FAR(common.control)},
    {"reflect_key_file", SERVE, &type_file, "its keys, for the secured modes", FAR(common.key_file),
     NOT_EMPTY},

    {"timestamps", RUN | SERVE | REFLECT | OBSERVE, &type_word,
     "hardware refuses to run without hardware stamps", "auto", TOP(timestamps),
     WORDS("auto", "hardware", "software")},
    {"clock_error", RUN | SERVE | REFLECT, &type_span,
     "how far this host's clock may be from UTC, if you know", TOP(clock_error), RANGE(0, HOUR)},
    {"workers", RUN | SERVE | REFLECT, &type_integer, "how many worker lcores to use", TOP(workers),
     RANGE(1, 64)},
    {"stats_lcores", RUN | SERVE, &type_integer, "how many lcores compute statistics (1)",
     TOP(stats_lcores), RANGE(1, SETTINGS_MAX_STATS_LCORES)},
    {"cpus", RUN | SERVE | REFLECT | OBSERVE | HOST, &type_text, "the CPUs to run on, as 2-5,8",
     TOP(cpus), NOT_EMPTY},
    {"eal", RUN | SERVE | REFLECT | OBSERVE | HOST, &type_text, "extra arguments for DPDK's EAL",
     TOP(eal), .dashed = true},

    {"name", RUN, &type_text, "a label (stream1, stream2 and so on)", STREAM(name), NOT_EMPTY},
    {"protocol", RUN, &type_word, "the test packets' format", "twamp", STREAM(protocol),
     .words = protocol_names},
    {"metric", RUN, &type_metric, "a registry entry's ID or name, which sets its fixed parameters",
     STREAM(metric), NOT_SERIES},
    {"qname", RUN, &type_text, "dns: the name to ask for", STREAM(qname), NOT_EMPTY, NOT_SERIES},
    {"qtype", RUN, &type_qtype, "dns: the type to ask for (A over IPv4, AAAA over IPv6)",
     STREAM(qtype), NOT_SERIES},
    {"src", RUN, &type_unicast, "source address, IPv4 or IPv6", STREAM(src)},
    {"dst", RUN, &type_unicast, "destination address", STREAM(dst)},
    {"gateway", RUN, &type_unicast, "the next hop", STREAM(gateway)},
    {"dst_mac", RUN, &type_mac, "the next hop's MAC, in place of ARP or neighbour discovery",
     STREAM(dst_mac)},
    {"src_port", RUN, &type_integer, "UDP source port", STREAM(src_port), RANGE(1, UINT16_MAX)},
    {"dst_port", RUN, &type_integer, "UDP destination port", "862", STREAM(dst_port),
     RANGE(1, UINT16_MAX)},
    {"vlan", RUN, &type_integer, "one or two VLAN IDs, outermost first",
     STREAM_LIST(vlans, vlan_count), RANGE(0, 4094), .repeatable = true},
    {"outer_tpid", RUN, &type_tpid, "of the first of two tags: 0x88a8 or 0x8100", "0x88a8",
     STREAM(outer_tpid)},
    {"pcp", RUN, &type_integer, "VLAN priority", "0", STREAM(pcp), RANGE(0, 7)},
    {"mpls", RUN, &type_integer, "up to four MPLS labels, outermost first",
     STREAM_LIST(labels, label_count), RANGE(0, (1 << 20) - 1), .repeatable = true},
    {"dscp", RUN, &type_dscp, "a number, or a name such as EF, AF41 or CS6", "0", STREAM(dscp),
     RANGE(0, 63)},
    {"ecn", RUN, &type_ecn, "a number, or not-ect, ect1, ect0 or ce", "0", STREAM(ecn),
     RANGE(0, 3)},
    {"ttl", RUN, &type_integer, "TTL or hop limit", "255", STREAM(ttl), RANGE(1, 255)},
    {"frame_size", RUN, &type_frame_size,
     "with tags and FCS; a list, letters (abceg) or imix gives a mix", "128",
     STREAM_LIST(frame_sizes, size_count), RANGE(SETTINGS_MIN_FRAME, SETTINGS_MAX_FRAME),
     .choice = CHOICE_SIZE},
    {"payload_size", RUN, &type_integer, "bytes of UDP or echo payload, in place of frame_size",
     STREAM_LIST(payload_sizes, size_count), RANGE(0, SETTINGS_MAX_FRAME), .choice = CHOICE_SIZE},
    {"padding", RUN, &type_word, "what fills the payload", "random", STREAM(padding),
     WORDS("random", "zero")},
    {"schedule", RUN, &type_word, "when to send", "poisson", STREAM(schedule),
     WORDS("poisson", "periodic", "send-on-receive")},
    {"rate", RUN, &type_rate, "as 1000pps, 100Mbps, 50% or max; calibrate's default is 1000pps",
     "100pps", STREAM(rate), NOT_Y1564},
    {"trunc", RUN, &type_span, "the longest Poisson gap", STREAM(trunc), RANGE(1, DAY)},
    {"start_window", RUN, &type_span, "a periodic stream starts at random within this (one period)",
     STREAM(start_window), RANGE(0, DAY)},
    {"seed", RUN, &type_integer, "repeats an earlier run's send times and padding", STREAM(seed),
     RANGE(0, INT64_MAX)},
    {"burst", RUN, &type_integer, "the most packets that may share one software stamp", "8",
     STREAM(burst), RANGE(1, SETTINGS_MAX_BURST)},
    {"spread", RUN, &type_integer, "send it from this many UDP ports, so that lcores can share it",
     "1", STREAM(spread), RANGE(1, SETTINGS_MAX_SPREAD)},
    {"first_seq", RUN, &type_integer, "the first sequence number", "0", STREAM(first_seq),
     RANGE(0, UINT32_MAX)},
    {"tmax", RUN, &type_span, "a packet that takes longer is lost", "3s", STREAM(tmax),
     RANGE(MICROSECOND, HOUR)},
    {"stateful", RUN, &type_switch, "the reflector numbers its own replies", STREAM(stateful)},
    {"reverse", RUN, &type_switch, "send from rx_port to port", STREAM(reverse)},

    {"twamp_control", RUN, &type_switch, "negotiate the session with a TWAMP server",
     STREAM(twamp.common.control)},
    {"control_address", RUN, &type_unicast,
     "the server's management address, if not in band at dst",
     STREAM(twamp.common.control_address)},
    {"nat", RUN, &type_switch, "ask for the session with zero addresses, to get through a NAT",
     STREAM(twamp.nat)},
    {"control_port", RUN, &type_integer, "its TCP port", "862", STREAM(twamp.common.control_port),
     RANGE(1, UINT16_MAX)},
    {"control_dscp", RUN, &type_dscp, "the DSCP of the control connection", "0",
     STREAM(twamp.control_dscp), RANGE(0, 63)},
    {"control_timeout", RUN, &type_span, "how long to wait for each of the server's messages",
     "10s", STREAM(twamp.common.control_timeout), RANGE(MILLISECOND, HOUR)},
    {"auth_mode", RUN, &type_word, "how packets are protected", "open", STREAM(twamp.auth_mode),
     AUTH_MODES},
    {"key_file", RUN, &type_file, "the keys, as lines of ID \"PASSPHRASE\"",
     STREAM(twamp.common.key_file), NOT_EMPTY},
    {"key_id", RUN, &type_text, "which of them to use", STREAM(twamp.common.key_id), NOT_EMPTY},
    {"max_key_rounds", RUN, &type_integer, "the most key derivation that a server may ask for",
     "32768", STREAM(twamp.max_key_rounds), RANGE(1024, 1 << 22)},
    {"symmetrical", RUN, &type_switch, "TWAMP: requests as long as replies (RFC 6038)",
     STREAM(twamp.symmetrical)},
    {"dscp_monitoring", RUN, &type_switch,
     "TWAMP: learn the DSCP and ECN that reach the reflector (RFC 7750)",
     STREAM(twamp.common.dscp_monitoring)},
    {"timestamp_format", RUN, &type_word, "of our stamps, and of a session's replies (RFC 8186)",
     "ntp", STREAM(twamp.common.timestamp_format), WORDS("ntp", "ptp")},
    {"ssid", RUN, &type_integer, "STAMP: the session identifier", STREAM(twamp.common.ssid),
     RANGE(1, UINT16_MAX)},
    {"tlvs", RUN, &type_word, "STAMP: the TLVs to send",
     STREAM_LIST(twamp.common.tlvs, twamp.common.tlv_count), TLVS, .repeatable = true},
    {"reply_dscp", RUN, &type_marking, "STAMP: the DSCP to ask for on replies",
     STREAM(twamp.reply_dscp), RANGE(0, 63)},

    LIMIT("max_delay", &type_span, "SLA: the limit on delay", NULL, max_delay, RANGE(0, HOUR)),
    LIMIT("delay_statistic", &type_statistic, "what max_delay applies to: mean, median, max, p99",
          "mean", delay_statistic, ),
    LIMIT("max_pdv", &type_span, "SLA: the limit on delay variation", NULL, max_pdv,
          RANGE(0, HOUR)),
    LIMIT("pdv_statistic", &type_statistic, "what max_pdv applies to", "p99_9", pdv_statistic, ),
    LIMIT("max_loss", &type_share, "SLA: the limit on the loss ratio", NULL, max_loss,
          RANGE(0, 100 * PERCENT)),
    LIMIT("min_availability", &type_share, "SLA: the least share of available seconds", NULL,
          min_availability, RANGE(0, 100 * PERCENT)),
    LIMIT("sla_direction", &type_word, "what the limits apply to; both is each way on its own",
          "auto", direction, .words = sla_direction_names),
    LIMIT("confidence", &type_share, "judge the path, not only this sample, at this level: 95%",
          NULL, confidence, RANGE(50 * PERCENT, 100 * PERCENT - 1)),

    {"tests", RUN, &type_word, "run only these tests", TOP_LIST(series.tests, series.test_count),
     .words = service_test_names, SERIES, .repeatable = true},
    {"bidirectional", RUN, &type_switch, "send both ways at once between port and rx_port",
     TOP(series.bidirectional), SERIES},
    {"attempts", RUN, &type_integer, "how often to try a trial that the tester spoiled", "3",
     TOP(series.attempts), RANGE(1, 100), SERIES},
    {"rest", RUN, &type_span, "the pause between trials (a twelfth of one, 100ms to 5s)",
     TOP(series.rest), RANGE(0, HOUR), SERIES},
    {"rx_gateway", RUN, &type_unicast, "bidirectional: the next hop from rx_port",
     STREAM(rx_gateway), SERIES},
    {"rx_dst_mac", RUN, &type_mac, "bidirectional: the MAC of the next hop from rx_port",
     STREAM(rx_dst_mac), SERIES},
    {"stall_tolerance", RUN, &type_span, "a packet sent later than this shows a stalled sender",
     "1ms", STREAM(service.stall_tolerance), RANGE(1, HOUR), SERIES},

    {"cir", RUN, &type_bandwidth, "the committed information rate", STREAM(service.cir), NOT_EMPTY,
     Y1564},
    {"eir", RUN, &type_bandwidth, "the excess rate; giving it, even as 0, adds the policing test",
     STREAM(service.eir), Y1564},
    {"cbs", RUN, &type_integer, "the committed burst in bytes, which policing allows for", "0",
     STREAM(service.cbs), RANGE(0, UINT32_MAX), Y1564},
    {"ebs", RUN, &type_integer, "the excess burst in bytes, likewise", "0", STREAM(service.ebs),
     RANGE(0, UINT32_MAX), Y1564},
    {"yellow_dscp", RUN, &type_marking, "colour-aware: the DSCP of excess frames",
     STREAM(service.yellow_dscp), RANGE(0, 63), Y1564},
    {"yellow_pcp", RUN, &type_marking, "colour-aware: the PCP of excess frames",
     STREAM(service.yellow_pcp), RANGE(0, 7), Y1564},
    {"step_duration", RUN, &type_span, "the length of each configuration step", "10s",
     STREAM(service.step_duration), RANGE(10 * MILLISECOND, HOUR), Y1564},
    {"cir_steps", RUN, &type_share, "the loads of the CIR test", "25%,50%,75%,100%",
     TOP_LIST(series.cir_steps, series.cir_step_count), RANGE(PERCENT, 100 * PERCENT), Y1564},
    {"policing_margin", RUN, &type_share, "how much more than CIR + EIR may get through", "3%",
     TOP(series.policing_margin), RANGE(0, 100 * PERCENT), Y1564},

    {"trial_duration", RUN, &type_span, "the length of a trial; a shorter one is marked", "60s",
     STREAM(service.trial_duration), RANGE(10 * MILLISECOND, HOUR), RFC2544},
    {"min_throughput", RUN, &type_bandwidth, "fail a frame size whose throughput is lower",
     STREAM(service.min_throughput), NOT_EMPTY, RFC2544},
    {"resolution", RUN, &type_share, "the search ends this near the throughput", "0.5%",
     TOP(series.resolution), RANGE(1, 50 * PERCENT), RFC2544},
    {"latency_definition", RUN, &type_word, "RFC 1242's two, or first bit out to last bit in",
     "store-and-forward", TOP(series.latency_definition), .words = latency_definition_names,
     RFC2544},
    {"latency_duration", RUN, &type_span, "the length of the latency trial (two trials)",
     TOP(series.latency_duration), RANGE(10 * MILLISECOND, 2 * HOUR), RFC2544},
    {"load_step", RUN, &type_share, "between the points of the frame loss curve", "10%",
     TOP(series.load_step), RANGE(PERCENT, 10 * PERCENT), RFC2544},
    {"repetitions", RUN, &type_integer, "back-to-back searches (50, fewer with shorter trials)",
     TOP(series.repetitions), RANGE(1, 1000), RFC2544},
    {"max_burst", RUN, &type_span, "the longest back-to-back burst (2s, at most a trial)",
     TOP(series.max_burst), RANGE(MICROSECOND, 60 * SECOND), RFC2544},
    {"burst_step", RUN, &type_integer, "a back-to-back search ends within this many frames", "1",
     TOP(series.burst_step), RANGE(1, UINT32_MAX), RFC2544},
};

const size_t settings_table_size = sizeof(settings_table) / sizeof(settings_table[0]);

_Static_assert(sizeof(settings_table) / sizeof(settings_table[0]) <= SETTINGS_MAX_ROWS,
               "raise SETTINGS_MAX_ROWS");
