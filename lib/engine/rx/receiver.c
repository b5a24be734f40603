#include "engine/rx/receiver.h"

#include "engine/mbuf.h"
#include "engine/query/query_rx.h"
#include "engine/worker.h"
#include "packet/icmp.h"

static struct flow *find(const struct queue_ctx *ctx, const struct frame_view *view, bool outbound)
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
    struct flow *flow = icmp_parse_error(view, &error) ? find(ctx, &error.quoted, true) : NULL;

    if (!flow)
        return false;

    union record_unit *units = recorder_add(
        &ctx->worker->recorder,
        (struct record_head){.kind = RECORD_ICMP_ERROR, .flow = flow->index, .time = now});
    units[1].icmp_error_count.type = error.type;
    units[1].icmp_error_count.code = error.code;
    units[1].icmp_error_count.mtu = error.mtu;
    memcpy(units[2].address, error.from.bytes, sizeof(units[2].address));
    return true;
}

static void count_corrupt(struct flow *flow)
{
    atomic_fetch_add_explicit(&flow->corrupt, 1, memory_order_relaxed);
}

static unsigned least_payload(const struct flow *flow)
{
    return flow->spec.peer == PEER_REFLECTOR ? TWAMP_SHORT_REPLY_SIZE : TWAMP_REQUEST_SIZE;
}

/* Fills receiver->last if the frame has the sound headers of a flow, and else disposes of it. */
static bool match_headers(struct queue_ctx *ctx, const struct burst *burst, uint16_t index)
{
    struct rte_mbuf *frame = burst->frames[index];
    struct receiver *receiver = &ctx->receiver;
    struct frame_view view;
    enum frame_kind kind = frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
    struct flow *flow = kind == FRAME_IP || kind == FRAME_DAMAGED ? find(ctx, &view, false) : NULL;

    if (flow && protocol_is_query(flow->spec.settings->protocol)) {
        query_rx_take(ctx, flow, kind, &view, query_rx_reception(burst, index));
        rte_pktmbuf_free(frame);
        return false;
    }
    if (!flow) {
        if (kind == FRAME_FRAGMENT)
            query_rx_take_fragment(ctx, &view, query_rx_reception(burst, index));
        if (kind == FRAME_IP && record_icmp_error(ctx, &view, burst->now))
            rte_pktmbuf_free(frame);
        else
            queue_pass_on(ctx, frame, kind, &view);
        return false;
    }

    bool whole = kind != FRAME_DAMAGED && frame_l4_is_whole(&view);
    if (!whole || view.l4_length < UDP_SIZE + least_payload(flow) ||
        !header_cache_learn(&receiver->known, &view)) {
        /* Anyone can send a short packet, so in a secured flow it must not count as corruption. */
        if (whole && packet_format_is_secured(&flow->spec.format))
            atomic_fetch_add_explicit(&flow->extended.not_authentic, 1, memory_order_relaxed);
        else
            count_corrupt(flow);
        rte_pktmbuf_free(frame);
        return false;
    }
    if (view.l4_length - UDP_SIZE > flow->replies.longest)
        flow->replies.longest = (uint16_t)(view.l4_length - UDP_SIZE);
    receiver->last = (struct match){
        .flow = flow,
        .l4_length = view.l4_length,
        .version = view.version,
        .ttl = view.ttl,
        .tos = view.tos,
        .annexed = flow->extended.in_use,
    };
    return true;
}

PER_PACKET bool checksum_ok(const struct header_cache *known, bool tiny, unsigned version,
                            const struct rte_mbuf *frame, const uint8_t *udp)
{
    return header_cache_checksum_ok(known, tiny, udp) || frame_checksum_is_unfinished(frame) ||
           (version == 4 && raw16(udp + UDP_CHECKSUM) == 0);
}

void receiver_note_coarse_hold(struct flow_replies *replies, const union record_unit *units)
{
    uint16_t estimate = units[1].detail.estimate;
    nanos_t hold = twamp_stamp_to_nanos(units[2].reflector.sent, estimate, units->head.time, 0) -
                   twamp_stamp_to_nanos(units[2].reflector.received, estimate, units->head.time, 0);

    if (!units[2].reflector.received || !units[2].reflector.sent)
        return;
    if (hold == 0 && !replies->had_equal_stamps)
        replies->had_equal_stamps = true;
    if (hold > 0 && (replies->least_hold == 0 || hold < replies->least_hold))
        replies->least_hold = hold;
}

static void record_reply(struct recorder *recorder, const struct match *match,
                         const uint8_t *payload, nanos_t time, bool untimed)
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
    receiver_note_hold(match->flow, units);
}

/* The next two take the burst's frames from `at` on, for as long as they have the known headers,
 * and return where they stopped. Packets that follow on with the same stamps share a record. */
PER_PACKET unsigned take_arrivals(struct queue_ctx *ctx, bool tiny, const struct burst *burst,
                                  size_t at)
{
    const struct header_cache known = ctx->receiver.known; /* in registers */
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
        const uint8_t *udp = data + known.l4;

        if (unlikely(!header_cache_match_as(&known, tiny, data, frame->data_len)))
            break;
        if (unlikely(!checksum_ok(&known, tiny, match->version, frame, udp))) {
            count_corrupt(match->flow);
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

static __attribute__((noinline)) unsigned take_tiny_arrivals(struct queue_ctx *ctx,
                                                             const struct burst *burst, size_t at)
{
    return take_arrivals(ctx, true, burst, at);
}

static unsigned take_replies(struct queue_ctx *ctx, const struct burst *burst, unsigned at)
{
    const struct header_cache *known = &ctx->receiver.known;
    const struct match *match = &ctx->receiver.last;
    struct recorder *recorder = &ctx->worker->recorder;

    for (; at < burst->count; at++) {
        const struct rte_mbuf *frame = burst->frames[at];
        uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
        uint8_t *udp = data + known->l4;
        bool untimed = burst->stamps[at] == NANOS_UNDEFINED;
        nanos_t time = untimed ? burst->now : burst->stamps[at];

        if (unlikely(!header_cache_match(known, data, frame->data_len)))
            break;
        if (unlikely(!checksum_ok(known, false, match->version, frame, udp)))
            count_corrupt(match->flow);
        else if (match->annexed)
            extended_record_reply(recorder, match, udp + UDP_SIZE, time, untimed);
        else
            record_reply(recorder, match, udp + UDP_SIZE, time, untimed);
    }
    return at;
}

void receiver_take(struct queue_ctx *ctx, struct burst *burst)
{
    const struct receiver *receiver = &ctx->receiver;
    unsigned freed = 0;

    for (unsigned at = 0; at < burst->count;) {
        const struct rte_mbuf *frame = burst->frames[at];

        if (!header_cache_match(&receiver->known, rte_pktmbuf_mtod(frame, uint8_t *),
                                frame->data_len) &&
            !match_headers(ctx, burst, (uint16_t)at)) {
            mbufs_free(burst->frames + freed, at - freed);
            freed = ++at;
        } else if (receiver->last.flow->spec.peer == PEER_REFLECTOR) {
            at = take_replies(ctx, burst, at);
        } else if (header_cache_is_tiny(&receiver->known)) {
            at = take_tiny_arrivals(ctx, burst, at);
        } else {
            at = take_arrivals(ctx, false, burst, at);
        }
    }
    mbufs_free(burst->frames + freed, burst->count - freed);
}
