#include "engine/rx/rewritten.h"

#include <rte_hash_crc.h>

#include "engine/query/query_tx.h"
#include "engine/worker.h"
#include "packet/icmp.h"

/* Fewer random bytes than this could be anybody's. */
#define LEAST_ECHO_PAYLOAD 8

struct arrival {
    const struct frame_view *view;
    struct flow_key key;
    nanos_t now;
    bool intact;
};

static bool has_rewrite(const struct rewrites *rewrites, const struct flow_key *key)
{
    unsigned count = atomic_load_explicit(&rewrites->count, memory_order_relaxed);

    for (unsigned i = 0; i < count && i < REWRITES_MAX; i++)
        if (atomic_load_explicit(&rewrites->list[i].ready, memory_order_acquire) &&
            memcmp(&rewrites->list[i].key, key, sizeof(*key)) == 0)
            return true;
    return false;
}

static void add_rewrite(struct rewrites *rewrites, const struct flow_key *key)
{
    if (atomic_load_explicit(&rewrites->count, memory_order_relaxed) > REWRITES_MAX ||
        has_rewrite(rewrites, key))
        return;

    unsigned place = atomic_fetch_add_explicit(&rewrites->count, 1, memory_order_relaxed);
    if (place >= REWRITES_MAX)
        return;
    rewrites->list[place].key = *key;
    atomic_store_explicit(&rewrites->list[place].ready, true, memory_order_release);
}

static bool is_our_echo(const struct flow *flow, const struct frame_view *view)
{
    const struct echo_spec *echo = &flow->query_tx->echo;
    uint8_t type = view->data[view->l4];
    struct ip_address dst = frame_dst(view);
    bool is_reply = type == icmp_echo_reply_type(view->version);
    bool is_request = type == icmp_echo_request_type(view->version);

    if (echo->payload == ECHO_ZEROS || view->l4_length < ICMP_SIZE + LEAST_ECHO_PAYLOAD)
        return false;
    /* Another tester that was given the same seed has the same payloads, but not our address. */
    if (flow->spec.peer != PEER_SELF && !ip_address_equal(&dst, &flow->spec.probe.route.src))
        return false;
    return (flow->spec.has_server ? is_reply
                                  : is_request || (is_reply && flow->spec.peer != PEER_SELF)) &&
           echo_is_intact(view, echo);
}

/* Opening a secured reply is costly, and overwrites it, so only one to the flow's own port is
 * tried, on a copy of the part that is signed. */
static bool read_secured(const struct flow *flow, const uint8_t *udp, unsigned size, uint32_t *seq,
                         uint64_t *stamp)
{
    const struct layout *layout = packet_format_layout(&flow->spec.format);
    uint8_t copy[SECURED_SIZE];

    if (get16(udp + 2) != flow->spec.probe.src_port || size < sizeof(copy))
        return false;
    memcpy(copy, udp + UDP_SIZE, sizeof(copy));
    if (!packet_auth_open(flow->spec.packet_auth, &flow->spec.format, PACKET_REPLY, copy,
                          sizeof(copy)))
        return false;
    *seq = get32(copy + layout->sender_seq);
    *stamp = get64(copy + layout->sender_stamp);
    return true;
}

/* The number and send time that the packet has if it is the flow's. */
static bool read_claim(const struct flow *flow, const struct arrival *arrival, uint32_t *seq,
                       nanos_t *time)
{
    const struct packet_format *format = &flow->spec.format;
    const uint8_t *udp = arrival->view->data + arrival->view->l4;
    unsigned size = arrival->view->l4_length - UDP_SIZE;
    unsigned at = flow->spec.peer == PEER_REFLECTOR ? TWAMP_SENDER_SEQ : TWAMP_SEQ;
    uint64_t stamp;

    if (packet_format_is_secured(format)) {
        if (!read_secured(flow, udp, size, seq, &stamp))
            return false;
    } else {
        if (size < at + TWAMP_REQUEST_SIZE)
            return false;
        *seq = get32(udp + UDP_SIZE + at);
        stamp = get64(udp + UDP_SIZE + at + TWAMP_STAMP);
    }
    *time = twamp_stamp_to_nanos(stamp, format->ptp ? ESTIMATE_PTP : 0, arrival->now,
                                 format->tai_less_utc);
    return *time != NANOS_UNDEFINED;
}

enum ownership { NOT_OURS, OURS, UNPROVEN };

static enum ownership ownership(struct flow *flow, const struct arrival *arrival, uint32_t *seq)
{
    enum protocol protocol = flow->spec.settings->protocol;
    nanos_t time;

    if (flow->spec.rx_port != arrival->key.port || protocol == PROTOCOL_DNS ||
        (protocol == PROTOCOL_ICMP) != frame_is_icmp(arrival->view))
        return NOT_OURS;
    /* What is damaged proves nothing, but under a key that is known it is the flow's corruption. */
    if (!arrival->intact)
        return has_rewrite(&flow->rewrites, &arrival->key) ? OURS : NOT_OURS;
    if (protocol == PROTOCOL_ICMP)
        return is_our_echo(flow, arrival->view) ? OURS : NOT_OURS;
    if (!read_claim(flow, arrival, seq, &time))
        return NOT_OURS;

    enum stamp_verdict verdict = stamp_log_check(flow->stamp_log, *seq, time);
    if (verdict != STAMP_NOT_LOGGED)
        return verdict == STAMP_OURS ? OURS : NOT_OURS;
    if (time < flow->began - CLAIM_TOLERANCE || time > arrival->now + SECOND)
        return NOT_OURS;
    return has_rewrite(&flow->rewrites, &arrival->key) ? OURS : UNPROVEN;
}

struct flow *rewritten_find(struct queue_ctx *ctx, enum frame_kind kind,
                            const struct frame_view *view, bool checksum_unfinished)
{
    const struct trial *trial = ctx->worker->trial;
    struct flow *unproven[SETTINGS_MAX_STREAMS];
    unsigned unproven_count = 0, size = trial_size(trial);

    if ((view->protocol != IPPROTO_UDP && !frame_is_icmp(view)) || view->l4_length < UDP_SIZE)
        return NULL;

    struct arrival arrival = {
        .view = view,
        .key = flow_key_of(view, ctx->port, false),
        .now = ctx->worker->now,
        .intact = kind == FRAME_IP && frame_l4_is_whole(view) &&
                  (checksum_unfinished || frame_l4_checksum_ok(view)),
    };
    uint8_t *hint =
        &ctx->receiver.hints[rte_hash_crc(&arrival.key, sizeof(arrival.key), 0) % RECEIVER_HINTS];

    for (unsigned i = 0; i < size; i++) {
        struct flow *flow = trial->flows[(*hint + i) % size];
        uint32_t seq = 0;
        enum ownership found = ownership(flow, &arrival, &seq);

        if (found == OURS) {
            *hint = (uint8_t)flow->index;
            add_rewrite(&flow->rewrites, &arrival.key);
            return flow;
        }
        if (found == UNPROVEN)
            unproven[unproven_count++] = flow;
    }
    while (unproven_count-- > 0) {
        struct flow *flow = unproven[unproven_count];
        uint32_t seq = 0;

        ownership(flow, &arrival, &seq);
        stamp_log_ask(flow->stamp_log, seq);
        counter_add_shared(&flow->rewrites.unproven);
    }
    return NULL;
}
