#include "engine/rx/receiver.h"

#include "engine/mbuf.h"
#include "engine/rx/rx_loop.h"
#include "packet/icmp.h"
#include "packet/reassembly.h"

static struct flow *find_flow(const struct queue_ctx *ctx, const struct frame_view *view,
                              bool outbound)
{
    const struct trial *trial = ctx->worker->trial;

    if (!trial || view->l4_length < 4)
        return NULL;

    struct flow_key key = flow_key_of(view, ctx->port, outbound);
    return flow_table_find(trial->table, &key);
}

static bool record_icmp_error(struct queue_ctx *ctx, const struct frame_view *view, nanos_t now)
{
    struct icmp_error error;
    struct flow *flow = icmp_parse_error(view, &error) ? find_flow(ctx, &error.quoted, true) : NULL;

    if (!flow)
        return false;

    union record_unit *units = recorder_add(
        &ctx->worker->recorder,
        (struct record_head){.kind = RECORD_ICMP_ERROR, .flow = flow->index, .time = now});
    units[1].icmp_error.type = error.type;
    units[1].icmp_error.code = error.code;
    units[1].icmp_error.mtu = error.mtu;
    memcpy(units[2].address, error.from.bytes, sizeof(units[2].address));
    return true;
}

void receiver_update_residence(struct flow_replies *replies, const union record_unit *units)
{
    uint16_t estimate = units[1].detail.estimate;
    nanos_t hold = twamp_stamp_to_nanos(units[2].reflector.sent, estimate, units->head.time, 0) -
                   twamp_stamp_to_nanos(units[2].reflector.received, estimate, units->head.time, 0);

    if (!units[2].reflector.received || !units[2].reflector.sent)
        return;
    if (hold == 0 && !replies->had_equal_stamps)
        replies->had_equal_stamps = true;
    if (hold > 0 && (replies->min_residence == 0 || hold < replies->min_residence))
        replies->min_residence = hold;
}

PER_PACKET void record_reply(struct recorder *recorder, const struct match *match, uint8_t *payload,
                             nanos_t time, bool untimed)
{
    bool has_ttl = match->l4_length >= UDP_SIZE + TWAMP_REPLY_SIZE;
    union record_unit *units =
        recorder_add(recorder, (struct record_head){
                                   .kind = RECORD_REPLY,
                                   .untimed = untimed,
                                   .has_sender_ttl = has_ttl,
                                   .sender_ttl = has_ttl ? payload[TWAMP_SENDER_TTL] : 0,
                                   .flow = match->flow->index,
                                   .seq = get32(payload + TWAMP_SENDER_SEQ),
                                   .time = time,
                               });

    units[1].detail.claimed = get64(payload + TWAMP_SENDER_STAMP);
    units[1].detail.reflector_seq = get32(payload + TWAMP_SEQ);
    units[1].detail.estimate = get16(payload + TWAMP_ERROR);
    units[1].detail.ttl = match->ttl;
    units[1].detail.tos = match->tos;
    units[2].reflector.received = get64(payload + TWAMP_RECEIVED);
    units[2].reflector.sent = get64(payload + TWAMP_STAMP);
    receiver_check_residence(match->flow, units);
}

/* Whether a UDP datagram of the flow is whole and long enough. If not, it is counted. */
static bool check_length(struct flow *flow, enum frame_kind kind, const struct frame_view *view)
{
    bool whole = kind != FRAME_DAMAGED && frame_l4_is_whole(view);
    unsigned least =
        flow->spec.peer == PEER_REFLECTOR ? TWAMP_SHORT_REPLY_SIZE : TWAMP_REQUEST_SIZE;

    if (!whole || view->l4_length < UDP_SIZE + least) {
        /* Anyone can send a short packet, so in a secured flow it must not count as corruption. */
        bool secured = whole && packet_format_is_secured(&flow->spec.format);

        counter_add_shared(secured ? &flow->extended.not_authentic : &flow->corrupt);
        return false;
    }
    if (view->l4_length - UDP_SIZE > flow->replies.longest)
        flow->replies.longest = (uint16_t)(view->l4_length - UDP_SIZE);
    return true;
}

/* Checks and records one parsed packet of a flow, without the header cache. */
static void receive_parsed(struct queue_ctx *ctx, struct flow *flow, enum frame_kind kind,
                           const struct frame_view *view, struct rx_info rx)
{
    struct recorder *recorder = &ctx->worker->recorder;
    struct match match = {flow, view->l4_length, view->version, view->ttl, view->tos};
    uint8_t *payload = view->data + view->l4 + UDP_SIZE;

    if (flow->ops.receive_frame) {
        flow->ops.receive_frame(ctx, flow, kind, view, rx);
    } else if (!check_length(flow, kind, view)) {
        return;
    } else if (!rx.checksum_unfinished && !frame_l4_checksum_ok(view)) {
        counter_add_shared(&flow->corrupt);
    } else if (flow->ops.receive_payload) {
        flow->ops.receive_payload(recorder, &match, payload, rx);
    } else if (flow->spec.peer == PEER_REFLECTOR) {
        record_reply(recorder, &match, payload, rx.time, rx.untimed);
    } else {
        union record_unit *units =
            recorder_add(recorder, (struct record_head){.kind = RECORD_ARRIVAL,
                                                        .untimed = rx.untimed,
                                                        .count = 1,
                                                        .flow = flow->index,
                                                        .seq = get32(payload + TWAMP_SEQ),
                                                        .time = rx.time});

        units[1].detail.claimed = get64(payload + TWAMP_STAMP);
        units[1].detail.ttl = view->ttl;
        units[1].detail.tos = view->tos;
    }
}

/* A datagram has arrived when its last missing fragment has. */
static void receive_fragment(struct queue_ctx *ctx, const struct frame_view *fragment,
                             struct rx_info rx)
{
    struct flow *flow = fragment_is_first(fragment) ? find_flow(ctx, fragment, false) : NULL;
    struct frame_view whole;

    if (flow)
        counter_add_shared(&flow->first_fragments);
    if (!ctx->worker->trial || !ctx->reassembly ||
        (fragment->protocol != IPPROTO_UDP && !frame_is_icmp(fragment)) ||
        !reassembly_add(ctx->reassembly, fragment, rx.time, &whole) || whole.l4_length < UDP_SIZE)
        return;

    flow = find_flow(ctx, &whole, false);
    if (!flow)
        flow = rewritten_find(ctx, FRAME_IP, &whole, false);
    if (!flow || !flow->ops.reassemble)
        return;
    rx.checksum_unfinished = false;
    counter_add_shared(&flow->reassembled);
    receive_parsed(ctx, flow, FRAME_IP, &whole, rx);
}

/* For a frame that the flow table does not know. Returns the flow if its headers may be cached, and
 * else disposes of the frame. */
static __attribute__((noinline)) struct flow *
receive_unknown(struct queue_ctx *ctx, const struct burst *burst, struct rte_mbuf *frame,
                enum frame_kind kind, const struct frame_view *view, struct rx_info rx)
{
    struct flow *flow = ctx->worker->trial && (kind == FRAME_IP || kind == FRAME_DAMAGED)
                            ? rewritten_find(ctx, kind, view, rx.checksum_unfinished)
                            : NULL;

    /* Where every stamp is logged, every packet has to prove itself, since a NAT may give the same
     * ports to another sender later. */
    if (flow && flow->stamp_log && !flow->stamp_log->continuous)
        return flow;
    if (flow)
        receive_parsed(ctx, flow, kind, view, rx);
    else if (kind == FRAME_FRAGMENT)
        receive_fragment(ctx, view, rx);
    if (flow || (kind == FRAME_IP && record_icmp_error(ctx, view, burst->now)))
        rte_pktmbuf_free(frame);
    else
        queue_divert(ctx, frame, kind, view);
    return NULL;
}

/* The general twin of header_cache_match(): parses a frame and looks up its flow. If the headers
 * are sound it caches them and fills receiver->last. Else it disposes of the frame and returns
 * false. */
static bool match_headers(struct queue_ctx *ctx, const struct burst *burst, uint16_t index)
{
    struct rte_mbuf *frame = burst->frames[index];
    struct receiver *receiver = &ctx->receiver;
    struct frame_view view;
    enum frame_kind kind = frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
    struct flow *flow =
        kind == FRAME_IP || kind == FRAME_DAMAGED ? find_flow(ctx, &view, false) : NULL;
    bool untimed = burst->stamps[index] == NANOS_UNDEFINED;
    struct rx_info rx = {untimed ? burst->now : burst->stamps[index], untimed,
                         frame_checksum_is_unfinished(frame)};

    if (flow && flow->ops.receive_frame) {
        flow->ops.receive_frame(ctx, flow, kind, &view, rx);
        rte_pktmbuf_free(frame);
        return false;
    }
    if (!flow && !(flow = receive_unknown(ctx, burst, frame, kind, &view, rx)))
        return false;
    if (!check_length(flow, kind, &view)) {
        rte_pktmbuf_free(frame);
        return false;
    }
    if (!header_cache_learn(&receiver->cache, &view)) {
        receive_parsed(ctx, flow, kind, &view, rx);
        rte_pktmbuf_free(frame);
        return false;
    }
    receiver->last = (struct match){flow, view.l4_length, view.version, view.ttl, view.tos};
    return true;
}

/* The fast twin of rx_loop(), for packets that come back as they were sent. Consecutive packets
 * with the same stamps share a record. */
PER_PACKET unsigned record_arrivals(struct queue_ctx *ctx, bool tiny, const struct burst *burst,
                                    size_t at)
{
    const struct header_cache cache = ctx->receiver.cache; /* in registers */
    const struct match *match = &ctx->receiver.last;
    struct recorder *recorder = &ctx->worker->recorder;
    union record_unit *units = &recorder->units[recorder->count];
    uint32_t tag = record_tag(RECORD_ARRIVAL, match->flow->index, 1);
    uint64_t last_claimed = 0;
    uint32_t next_seq = 0;
    nanos_t last_time = NANOS_NEVER;

    for (size_t count = burst->count; at < count; at++) {
        const struct rte_mbuf *frame = burst->frames[at];
        const uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
        const uint8_t *udp = data + cache.l4;

        if (unlikely(!header_cache_match_as(&cache, tiny, data, frame->data_len)))
            break;
        if (unlikely(!rx_checksum_ok(&cache, tiny, match->version, frame, udp))) {
            counter_add_shared(&match->flow->corrupt);
            continue;
        }

        uint32_t seq = get32(udp + UDP_SIZE + TWAMP_SEQ);
        uint64_t claimed = raw64(udp + UDP_SIZE + TWAMP_STAMP);
        nanos_t time = burst->stamps[at];

        if (time == last_time && seq == next_seq && claimed == last_claimed) {
            units[-2].head.count++;
        } else {
            record_put(units, tag, seq, time);
            if (unlikely(time == NANOS_UNDEFINED)) {
                units->head.untimed = true;
                units->head.time = burst->now;
            }
            units[1].detail.claimed = be64toh(claimed);
            units[1].detail.ttl = match->ttl;
            units[1].detail.tos = match->tos;
            units += 2;
            last_claimed = claimed;
            last_time = time;
        }
        next_seq = seq + 1;
    }
    recorder->count = (unsigned)(units - recorder->units);
    return (unsigned)at;
}

/* record_arrivals() for header_cache_is_tiny(), kept out of line to have the registers to itself.
 */
static __attribute__((noinline)) unsigned record_tiny_arrivals(struct queue_ctx *ctx,
                                                               const struct burst *burst, size_t at)
{
    return record_arrivals(ctx, true, burst, at);
}

void receiver_receive(struct queue_ctx *ctx, struct burst *burst)
{
    const struct receiver *receiver = &ctx->receiver;
    unsigned freed = 0;

    for (unsigned at = 0; at < burst->count;) {
        const struct rte_mbuf *frame = burst->frames[at];

        if (!header_cache_match(&receiver->cache, rte_pktmbuf_mtod(frame, uint8_t *),
                                frame->data_len) &&
            !match_headers(ctx, burst, (uint16_t)at)) {
            mbufs_free(burst->frames + freed, at - freed);
            freed = ++at;
        } else if (unlikely(receiver->last.flow->ops.receive_burst)) {
            at = receiver->last.flow->ops.receive_burst(ctx, burst, at);
        } else if (receiver->last.flow->spec.peer == PEER_REFLECTOR) {
            at = rx_loop(ctx, burst, at, record_reply);
        } else if (header_cache_is_tiny(&receiver->cache)) {
            at = record_tiny_arrivals(ctx, burst, at);
        } else {
            at = record_arrivals(ctx, false, burst, at);
        }
    }
    mbufs_free(burst->frames + freed, burst->count - freed);
}
