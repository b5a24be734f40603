#include "engine/reflector/extended_reply.h"

#include "clock/host.h"
#include "engine/worker.h"
#include "packet/twamp/reflect_plain.h"
#include "packet/twamp/tlv.h"

/* Follow-Up Telemetry has room for one stamp, so a reply waits for that of the one before. The
 * wait is inside the reflector and so in no delay, but it holds up the queue. */
#define FOLLOW_UP_WAIT (200 * MICROSECOND)
#define BURST_WAIT (2 * MILLISECOND)

/* Another reflector's answer to a reply of ours, or a reply that somebody sends back to us. */
static bool is_reply(const struct packet_format *format, const uint8_t *payload, unsigned size,
                     uint16_t estimate, nanos_t now)
{
    const struct layout *layout = packet_format_layout(format);

    if (packet_format_is_secured(format))
        return format->stamp && raw64(payload + layout->received) &&
               raw64(payload + layout->sender_stamp);
    return reflect_quotes_own(payload, size, packet_format_estimate(format, estimate),
                              packet_format_stamp(format, now + SECOND));
}

/* Chooses the reply's format, and authenticates and decrypts the request. */
static enum counter admit(const struct queue_ctx *ctx, const struct control_session *control,
                          uint8_t *payload, unsigned size, struct pending_reply *reply)
{
    const struct extended_reply *config = &ctx->worker->reflector->extended_reply;
    bool stamp = packet_format_is_secured(&config->stamp) || reflect_is_stamp(payload, size);

    if (control ? !atomic_load_explicit(&control->started, memory_order_relaxed) : config->closed)
        return COUNTER_UNKNOWN_SESSION;
    reply->format = control ? &control->format : stamp ? &config->stamp : &config->twamp;
    reply->packet_auth = control ? control->packet_auth : config->packet_auth;
    reply->session = NULL;
    reply->has_waited = false;

    const struct packet_format *format = reply->format;
    if (packet_format_is_secured(format) &&
        !packet_auth_open(reply->packet_auth, format, PACKET_REQUEST, payload, size))
        return COUNTER_NOT_AUTHENTIC;
    if (format->ssid &&
        (!stamp || get16(payload + packet_format_layout(format)->ssid) != format->ssid))
        return COUNTER_UNKNOWN_SESSION;
    return COUNTER_REFLECTED;
}

static uint32_t reply_number(struct queue_ctx *ctx, struct control_session *control,
                             const struct frame_view *view, struct pending_reply *reply,
                             nanos_t now)
{
    const struct layout *layout = packet_format_layout(reply->format);
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;

    if (control) {
        atomic_store_explicit(&control->heard, now, memory_order_relaxed);
        atomic_store_explicit(&control->heard_port, get16(view->data + view->l4),
                              memory_order_relaxed);
        return control->next_seq++;
    }
    reply->session =
        reflector_queue_session(ctx, view, reply->format->stamp ? get16(payload + layout->ssid) : 0,
                                get64(payload + layout->stamp), now);
    return reply->session ? reply->session->next_seq++ : get32(payload + TWAMP_SEQ);
}

static struct reply_facts facts_of(const struct queue_ctx *ctx,
                                   const struct control_session *control, nanos_t stamp,
                                   nanos_t now)
{
    const struct extended_reply *config = &ctx->worker->reflector->extended_reply;
    uint8_t source = atomic_load_explicit(&config->sync_source, memory_order_relaxed);
    bool untimed = stamp == NANOS_UNDEFINED;

    return (struct reply_facts){
        .received = (untimed ? now : stamp) + ctx->reflecting.step,
        .estimate = queue_estimate(ctx, untimed),
        .dscp = control ? control->dscp : ANSWER_SAME_DSCP,
        /* A reply cannot carry a stamp that is taken after it has left. */
        .stamping = {source, untimed ? METHOD_SOFTWARE : config->rx_method, source,
                     port_stamps_later(ctx->queue) ? METHOD_SOFTWARE : config->tx_method},
    };
}

/* A reply that needs only an NTP stamp can leave in a burst with the plain ones. */
static void enqueue_reply(struct reflector_queue *rq, struct pending_reply *reply,
                          const struct frame_view *view)
{
    const struct reply_blanks *blanks = &reply->blanks;
    uint8_t *udp = view->data + view->l4;
    bool secured = packet_format_is_secured(reply->format);

    reply->pseudo_sum = frame_pseudo_sum(view);
    if (secured)
        memcpy(reply->plaintext, udp + UDP_SIZE, sizeof(reply->plaintext));
    if (secured || reply->format->ptp || blanks->direct || blanks->follow_up || blanks->hmac) {
        rq->pending |= 1U << rq->count;
        return;
    }
    put_raw16(udp + UDP_CHECKSUM, 0);
    rq->sums[rq->count] = sum_bytes(reply->pseudo_sum, udp, view->l4_length);
}

enum counter extended_reply_prepare(struct queue_ctx *ctx, struct rte_mbuf *frame,
                                    struct frame_view *view, struct control_session *control,
                                    nanos_t stamp, nanos_t now)
{
    struct reflector_queue *rq = &ctx->reflecting;
    struct pending_reply *reply = &rq->pending_replies[rq->count];
    uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    unsigned size = view->l4_length - UDP_SIZE;
    struct reply_facts facts = facts_of(ctx, control, stamp, now);
    enum counter verdict = admit(ctx, control, payload, size, reply);

    if (verdict != COUNTER_REFLECTED)
        return verdict;
    if (view->l4 + UDP_SIZE + reflect_any_size(reply->format, size) >
        (unsigned)view->length + rte_pktmbuf_tailroom(frame))
        return COUNTER_MALFORMED;
    if (is_reply(reply->format, payload, size, facts.estimate, now + rq->step))
        return COUNTER_OWN_REPLIES;
    facts.seq = reply_number(ctx, control, view, reply, now);
    reply->blanks = reflect_any_prepare(reply->format, reply->packet_auth, &facts, view);
    if (reply->blanks.rejected)
        queue_count(ctx, COUNTER_TLVS_REJECTED, 1);
    if (reply->session) {
        struct session_history *history = &reply->session->history;

        /* A sender that starts its count at 0, or never counts, sends no queries. */
        history->sender_counts |= reply->blanks.direct && !reply->blanks.is_query;
        reply->blanks.is_query &= history->sender_counts;
        reply->received = history->received += !reply->blanks.is_query;
    }
    enqueue_reply(rq, reply, view);
    return COUNTER_REFLECTED;
}

/* Whether to wait for the Tx stamp of the session's last reply. The first call always waits, so
 * that a stalled worker gets a turn to collect stamps. */
static bool must_wait(const struct queue_ctx *ctx, struct pending_reply *reply)
{
    const struct session_history *history = reply->session ? &reply->session->history : NULL;
    nanos_t now = ctx->worker->now;

    if (!history || !reply->blanks.follow_up || history->state != FOLLOW_UP_AWAITED)
        return false;
    if (!reply->has_waited)
        return reply->has_waited = true;
    return now - history->last_sent < FOLLOW_UP_WAIT && now - ctx->reflecting.since < BURST_WAIT;
}

static struct reply_history history_for(const struct queue_ctx *ctx,
                                        const struct pending_reply *reply)
{
    struct reply_history result = {.last_sent = NANOS_UNDEFINED,
                                   .method = ctx->worker->reflector->extended_reply.tx_method};

    if (!reply->session)
        return result;

    const struct session_history *history = &reply->session->history;
    result.received = reply->received;
    result.replied = history->replied + !reply->blanks.is_query;
    if (history->state == FOLLOW_UP_KNOWN) {
        result.last_seq = history->last_seq;
        result.last_sent = history->last_sent + history->step;
    }
    return result;
}

static void update_history(const struct queue_ctx *ctx, const struct pending_reply *reply,
                           uint32_t seq, const struct tx_times *tx_times)
{
    struct session_history *history = &reply->session->history;

    history->replied += !reply->blanks.is_query;
    history->last_seq = seq;
    history->last_sent = tx_times->times[0];
    history->step = ctx->reflecting.step;
    history->awaited = ctx->pacer.awaited_tail - 1;
    history->state = port_stamps_later(ctx->queue) ? FOLLOW_UP_AWAITED
                     : tx_times->missed            ? FOLLOW_UP_NONE
                                                   : FOLLOW_UP_KNOWN;
}

void extended_reply_send(struct queue_ctx *ctx)
{
    struct reflector_queue *rq = &ctx->reflecting;
    struct pacer *pacer = &ctx->pacer;
    struct pending_reply *reply = &rq->pending_replies[rq->first];
    struct rte_mbuf **frame = &rq->frames[rq->first];
    uint8_t *udp = rte_pktmbuf_mtod_offset(*frame, uint8_t *, rq->l4s[rq->first]);
    bool secured = packet_format_is_secured(reply->format);
    struct tx_times tx_times;

    if (must_wait(ctx, reply))
        return;
    if (secured)
        memcpy(udp + UDP_SIZE, reply->plaintext, sizeof(reply->plaintext));

    struct reply_history history = history_for(ctx, reply);
    reflect_any_fill(reply->format, reply->packet_auth, &reply->blanks, &history, udp + UDP_SIZE);

    uint32_t seq = get32(udp + UDP_SIZE + TWAMP_SEQ);
    uint64_t sum = finish_begin(reply->format, PACKET_REPLY, udp, reply->pseudo_sum);

    pacer_plan(pacer, frame, 1, NULL, host_now(), &tx_times);
    finish_end(reply->format, reply->packet_auth, PACKET_REPLY, udp, sum,
               tx_times.times[0] + rq->step);
    /* Planning again leaves the time spent on HMAC and encryption out of the follow-up. */
    if (secured && reply->blanks.follow_up && !pacer->scheduled)
        pacer_plan(pacer, frame, 1, NULL, host_now(), &tx_times);
    if (!pacer_send(pacer, frame, 1, &tx_times, reply->session ? FOLLOW_UP_FLOW : NO_FLOW,
                    reply->session ? sessions_index(rq->sessions, reply->session) : 0))
        return;
    rq->first++;
    queue_count(ctx, COUNTER_REFLECTED, 1);
    queue_count(ctx, COUNTER_SENT_LATE, tx_times.missed);
    if (reply->session)
        update_history(ctx, reply, seq, &tx_times);
}
