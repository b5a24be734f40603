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

/* Chooses the answer's dialect, and opens the request's seal. */
static enum counter admit(const struct queue_ctx *ctx, const struct control_session *grant,
                          uint8_t *payload, unsigned size, struct pending_answer *answer)
{
    const struct extended_reply *extended_reply = &ctx->worker->reflector->extended_reply;
    bool stamp =
        packet_format_is_secured(&extended_reply->stamp) || reflect_is_stamp(payload, size);

    if (grant ? !atomic_load_explicit(&grant->started, memory_order_relaxed)
              : extended_reply->closed)
        return COUNTER_UNKNOWN_SESSION;
    answer->format = grant   ? &grant->format
                     : stamp ? &extended_reply->stamp
                             : &extended_reply->twamp;
    answer->packet_auth = grant ? grant->packet_auth : extended_reply->packet_auth;
    answer->session = NULL;
    answer->has_waited = false;

    const struct packet_format *format = answer->format;
    if (packet_format_is_secured(format) &&
        !packet_auth_open(answer->packet_auth, format, PACKET_REQUEST, payload, size))
        return COUNTER_NOT_AUTHENTIC;
    if (format->ssid &&
        (!stamp || get16(payload + packet_format_layout(format)->ssid) != format->ssid))
        return COUNTER_UNKNOWN_SESSION;
    return COUNTER_REFLECTED;
}

static uint32_t reply_number(struct queue_ctx *ctx, struct control_session *grant,
                             const struct frame_view *view, struct pending_answer *answer,
                             nanos_t now)
{
    const struct layout *layout = packet_format_layout(answer->format);
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;

    if (grant) {
        atomic_store_explicit(&grant->heard, now, memory_order_relaxed);
        return grant->next_seq++;
    }
    answer->session = reflector_queue_session(
        ctx, view, answer->format->stamp ? get16(payload + layout->ssid) : 0,
        get64(payload + layout->stamp), now);
    return answer->session ? answer->session->next_seq++ : get32(payload + TWAMP_SEQ);
}

static struct reply_facts facts_of(const struct queue_ctx *ctx, const struct control_session *grant,
                                   nanos_t stamp, nanos_t now)
{
    const struct extended_reply *extended_reply = &ctx->worker->reflector->extended_reply;
    const struct clock_news *clock = ctx->worker->clock;
    uint8_t source = atomic_load_explicit(&extended_reply->sync_source, memory_order_relaxed);
    bool untimed = stamp == NANOS_UNDEFINED;

    return (struct reply_facts){
        .received = (untimed ? now : stamp) + ctx->reflecting.step,
        .estimate = atomic_load_explicit(untimed ? &clock->untimed_estimate : &clock->estimate,
                                         memory_order_relaxed),
        .dscp = grant ? grant->dscp : ANSWER_SAME_DSCP,
        /* A reply cannot carry a stamp that is taken after it has left. */
        .stamping = {source, untimed ? METHOD_SOFTWARE : extended_reply->rx_method, source,
                     port_stamps_later(ctx->queue) ? METHOD_SOFTWARE : extended_reply->tx_method},
    };
}

/* A reply that needs only an NTP stamp can leave in a burst with the plain ones. */
static void queue(struct reflector_queue *reflecting, struct pending_answer *answer,
                  const struct frame_view *view)
{
    const struct reply_blanks *blanks = &answer->blanks;
    uint8_t *udp = view->data + view->l4;
    bool secured = packet_format_is_secured(answer->format);

    answer->pseudo_sum = frame_pseudo_sum(view);
    if (secured)
        memcpy(answer->plaintext, udp + UDP_SIZE, sizeof(answer->plaintext));
    if (secured || answer->format->ptp || blanks->direct || blanks->follow_up || blanks->hmac) {
        reflecting->pending |= 1U << reflecting->count;
        return;
    }
    put_raw16(udp + UDP_CHECKSUM, 0);
    reflecting->sums[reflecting->count] = sum_bytes(answer->pseudo_sum, udp, view->l4_length);
}

enum counter extended_reply_prepare(struct queue_ctx *ctx, struct rte_mbuf *frame,
                                    struct frame_view *view, struct control_session *grant,
                                    nanos_t stamp, nanos_t now)
{
    struct reflector_queue *reflecting = &ctx->reflecting;
    struct pending_answer *answer = &reflecting->answers[reflecting->count];
    uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    unsigned size = view->l4_length - UDP_SIZE;
    struct reply_facts facts = facts_of(ctx, grant, stamp, now);
    enum counter verdict = admit(ctx, grant, payload, size, answer);

    if (verdict != COUNTER_REFLECTED)
        return verdict;
    if (view->l4 + UDP_SIZE + reflect_any_size(answer->format, size) >
        (unsigned)view->length + rte_pktmbuf_tailroom(frame))
        return COUNTER_MALFORMED;
    if (is_reply(answer->format, payload, size, facts.estimate, now + reflecting->step))
        return COUNTER_OWN_REPLIES;
    facts.seq = reply_number(ctx, grant, view, answer, now);
    answer->blanks = reflect_any_prepare(answer->format, answer->packet_auth, &facts, view);
    if (answer->blanks.rejected)
        queue_count(ctx, COUNTER_TLVS_REJECTED, 1);
    if (answer->session) {
        struct session_history *history = &answer->session->history;

        /* A sender that starts its count at 0, or never counts, sends no queries. */
        history->sender_counts |= answer->blanks.direct && !answer->blanks.is_query;
        answer->blanks.is_query &= history->sender_counts;
        answer->received = history->received += !answer->blanks.is_query;
    }
    queue(reflecting, answer, view);
    return COUNTER_REFLECTED;
}

/* However long the worker was stalled, it first gets a turn to collect the stamps that have come.
 */
static bool must_wait(const struct queue_ctx *ctx, struct pending_answer *answer)
{
    const struct session_history *history = answer->session ? &answer->session->history : NULL;
    nanos_t now = ctx->worker->now;

    if (!history || !answer->blanks.follow_up || history->state != FOLLOW_UP_AWAITED)
        return false;
    if (!answer->has_waited)
        return answer->has_waited = true;
    return now - history->last_sent < FOLLOW_UP_WAIT && now - ctx->reflecting.since < BURST_WAIT;
}

static struct reply_history history_for(const struct queue_ctx *ctx,
                                        const struct pending_answer *answer)
{
    struct reply_history told = {.last_sent = NANOS_UNDEFINED,
                                 .method = ctx->worker->reflector->extended_reply.tx_method};

    if (!answer->session)
        return told;

    const struct session_history *history = &answer->session->history;
    told.received = answer->received;
    told.replied = history->replied + !answer->blanks.is_query;
    if (history->state == FOLLOW_UP_KNOWN) {
        told.last_seq = history->last_seq;
        told.last_sent = history->last_sent + history->step;
    }
    return told;
}

static void remember(const struct queue_ctx *ctx, const struct pending_answer *answer, uint32_t seq,
                     const struct tx_times *tx_times)
{
    struct session_history *history = &answer->session->history;

    history->replied += !answer->blanks.is_query;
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
    struct reflector_queue *reflecting = &ctx->reflecting;
    struct pacer *pacer = &ctx->pacer;
    struct pending_answer *answer = &reflecting->answers[reflecting->first];
    struct rte_mbuf **frame = &reflecting->frames[reflecting->first];
    uint8_t *udp = rte_pktmbuf_mtod_offset(*frame, uint8_t *, reflecting->l4s[reflecting->first]);
    bool secured = packet_format_is_secured(answer->format);
    struct tx_times tx_times;

    if (must_wait(ctx, answer))
        return;
    if (secured)
        memcpy(udp + UDP_SIZE, answer->plaintext, sizeof(answer->plaintext));

    struct reply_history history = history_for(ctx, answer);
    reflect_any_fill(answer->format, answer->packet_auth, &answer->blanks, &history,
                     udp + UDP_SIZE);

    uint32_t seq = get32(udp + UDP_SIZE + TWAMP_SEQ);
    uint64_t sum = finish_begin(answer->format, PACKET_REPLY, udp, answer->pseudo_sum);

    pacer_plan(pacer, frame, 1, NULL, host_now(), &tx_times);
    finish_end(answer->format, answer->packet_auth, PACKET_REPLY, udp, sum,
               tx_times.times[0] + reflecting->step);
    /* The follow-up can leave out the time that sealing took. */
    if (secured && answer->blanks.follow_up && !pacer->scheduled)
        pacer_plan(pacer, frame, 1, NULL, host_now(), &tx_times);
    if (!pacer_send(pacer, frame, 1, &tx_times, answer->session ? FOLLOWED : NO_FLOW,
                    answer->session ? sessions_index(reflecting->sessions, answer->session) : 0))
        return;
    reflecting->first++;
    queue_count(ctx, COUNTER_REFLECTED, 1);
    queue_count(ctx, COUNTER_SENT_LATE, tx_times.missed);
    if (answer->session)
        remember(ctx, answer, seq, &tx_times);
}
