#include "engine/receiver.h"

#include "engine/answers.h"
#include "engine/worker.h"
#include "packet/icmp.h"

PER_PACKET bool same_headers(const struct receiver *receiver, const uint8_t *data, uint16_t length)
{
    const uint8_t *known = receiver->header;

    if (length != receiver->last.length)
        return false;

    /* Up to the UDP checksum. That is at least 40 bytes, and the last word may overlap. */
    unsigned last = receiver->last.l4 + UDP_CHECKSUM - 8;
    uint64_t difference = raw64(data + last) ^ raw64(known + last);

    for (unsigned at = 0; at < 32; at += 8)
        difference |= raw64(data + at) ^ raw64(known + at);
    for (unsigned at = 32; at < last; at += 8)
        difference |= raw64(data + at) ^ raw64(known + at);
    return difference == 0;
}

static struct flow *find(const struct lane *lane, const struct frame_view *view, bool outbound)
{
    const struct trial *trial = lane->worker->trial;

    if (!trial || view->l4_length < 4)
        return NULL;

    struct flow_key key = flow_key_of(view, lane->port, outbound);
    return flow_table_find(trial->table, &key);
}

static bool record_icmp_error(struct lane *lane, const struct frame_view *view, nanos_t now)
{
    struct icmp_error error;
    struct flow *flow = icmp_parse_error(view, &error) ? find(lane, &error.quoted, true) : NULL;

    if (!flow)
        return false;

    union record_unit *units = recorder_add(
        &lane->worker->recorder,
        (struct record_head){.kind = RECORD_ICMP_ERROR, .flow = flow->index, .time = now});
    units[1].complaint.type = error.type;
    units[1].complaint.code = error.code;
    units[1].complaint.mtu = error.mtu;
    memcpy(units[2].address, error.from.bytes, sizeof(units[2].address));
    return true;
}

static void count_corrupt(struct flow *flow)
{
    atomic_fetch_add_explicit(&flow->corrupt, 1, memory_order_relaxed);
}

static unsigned least_payload(const struct flow *flow)
{
    /* Anyone can send a short packet, so in a secured flow it must not count as corruption. */
    if (dialect_is_secured(&flow->spec.dialect))
        return 0;
    return flow->spec.peer == PEER_REFLECTOR ? TWAMP_SHORT_REPLY_SIZE : TWAMP_REQUEST_SIZE;
}

/* Fills receiver->last if the frame has the sound headers of a flow, and else disposes of it. */
static bool match_headers(struct lane *lane, const struct burst *burst, uint16_t index)
{
    struct rte_mbuf *frame = burst->frames[index];
    struct receiver *receiver = &lane->receiver;
    struct frame_view view;
    enum frame_kind kind = frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
    struct flow *flow = kind == FRAME_IP || kind == FRAME_DAMAGED ? find(lane, &view, false) : NULL;

    if (flow && protocol_is_query(flow->spec.settings->protocol)) {
        answers_take(lane, flow, kind, &view, answers_reception(lane, burst, index));
        rte_pktmbuf_free(frame);
        return false;
    }
    if (!flow) {
        if (kind == FRAME_FRAGMENT)
            answers_take_fragment(lane, &view, answers_reception(lane, burst, index));
        if (kind == FRAME_IP && record_icmp_error(lane, &view, burst->now))
            rte_pktmbuf_free(frame);
        else
            lane_pass_on(lane, frame, kind, &view);
        return false;
    }
    if (kind == FRAME_DAMAGED || !frame_l4_is_whole(&view) ||
        view.l4_length < UDP_SIZE + least_payload(flow) || view.l4 + UDP_SIZE > MATCH_MAX_HEADER) {
        count_corrupt(flow);
        rte_pktmbuf_free(frame);
        return false;
    }
    receiver->last = (struct match){
        .flow = flow,
        .pseudo_sum = frame_pseudo_sum(&view),
        .length = view.length,
        .l4 = view.l4,
        .l4_length = view.l4_length,
        .version = view.version,
        .ttl = view.ttl,
        .tos = view.tos,
        .annexed = flow->annex.in_use,
    };
    memcpy(receiver->header, view.data, view.l4 + UDP_SIZE);
    return true;
}

PER_PACKET bool checksum_ok(const struct match *match, const struct rte_mbuf *frame,
                            const uint8_t *udp)
{
    if (likely(sum_fold(sum_bytes(match->pseudo_sum, udp, match->l4_length)) == 0xffff &&
               raw16(udp + UDP_CHECKSUM) != 0))
        return true;
    return frame_checksum_is_unfinished(frame) ||
           (match->version == 4 && raw16(udp + UDP_CHECKSUM) == 0);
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
}

/* The record that the next packet may join, if it follows on and has the same stamps. */
struct open_record {
    union record_unit *units;
    uint64_t claimed;
    uint32_t next_seq;
};

PER_PACKET void record_arrival(struct recorder *recorder, const struct match *match,
                               const uint8_t *payload, nanos_t time, bool untimed,
                               struct open_record *open)
{
    uint32_t seq = get32(payload + TWAMP_SEQ);
    uint64_t claimed = get64(payload + TWAMP_STAMP);

    if (open->units && seq == open->next_seq && claimed == open->claimed) {
        open->units->head.count++;
        open->next_seq++;
        return;
    }

    union record_unit *units =
        recorder_add(recorder, (struct record_head){.kind = RECORD_ARRIVAL,
                                                    .untimed = untimed,
                                                    .count = 1,
                                                    .flow = match->flow->index,
                                                    .seq = seq,
                                                    .time = time});
    units[1].detail.claimed = claimed;
    units[1].detail.ttl = match->ttl;
    units[1].detail.tos = match->tos;
    *open = (struct open_record){units, claimed, seq + 1};
}

void receiver_take(struct lane *lane, struct burst *burst)
{
    struct recorder *recorder = &lane->worker->recorder;
    const struct match *match = &lane->receiver.last;
    struct open_record open = {0};
    uint16_t kept = 0;

    for (uint16_t i = 0; i < burst->count; i++) {
        struct rte_mbuf *frame = burst->frames[i];
        uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
        nanos_t time = burst->now;
        bool untimed = false;

        if (unlikely(!same_headers(&lane->receiver, data, frame->data_len))) {
            open.units = NULL;
            if (!match_headers(lane, burst, i))
                continue;
        }
        burst->frames[kept++] = frame;
        if (!lane->software_rx) {
            open.units = NULL;
            untimed = burst->stamps[i] == NANOS_UNDEFINED;
            time = untimed ? time : burst->stamps[i];
        }

        uint8_t *udp = data + match->l4;
        if (unlikely(!checksum_ok(match, frame, udp)))
            count_corrupt(match->flow);
        else if (match->flow->spec.peer != PEER_REFLECTOR)
            record_arrival(recorder, match, udp + UDP_SIZE, time, untimed, &open);
        else if (match->annexed)
            annex_record_reply(recorder, match, udp + UDP_SIZE, time, untimed);
        else
            record_reply(recorder, match, udp + UDP_SIZE, time, untimed);
    }
    rte_pktmbuf_free_bulk(burst->frames, kept);
}
