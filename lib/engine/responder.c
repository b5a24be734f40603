#include "engine/responder.h"

#include "clock/host.h"
#include "engine/worker.h"
#include "packet/reflect.h"
#include "packet/tlv.h"

/* Follow-Up Telemetry has room for one stamp, so a reply waits for that of the one before. The
 * wait is inside the reflector and so in no delay, but it holds up the queue. */
#define FOLLOW_UP_WAIT (200 * MICROSECOND)
#define BURST_WAIT (2 * MILLISECOND)

/* Another reflector's answer to a reply of ours, or a reply that somebody sends back to us. */
static bool is_reply(const struct dialect *dialect, const uint8_t *payload, unsigned size,
                     uint16_t estimate, nanos_t now)
{
    const struct layout *layout = dialect_layout(dialect);

    if (dialect_is_secured(dialect))
        return dialect->stamp && raw64(payload + layout->received) &&
               raw64(payload + layout->sender_stamp);
    return reflect_quotes_own(payload, size, dialect_estimate(dialect, estimate),
                              dialect_stamp(dialect, now + SECOND));
}

/* Chooses the answer's dialect, and opens the request's seal. */
static enum counter admit(const struct lane *lane, const struct grant *grant, uint8_t *payload,
                          unsigned size, struct pending_answer *answer)
{
    const struct responder *responder = &lane->worker->reflector->responder;
    bool stamp = dialect_is_secured(&responder->stamp) || reflect_is_stamp(payload, size);

    if (grant ? !atomic_load_explicit(&grant->started, memory_order_relaxed) : responder->closed)
        return COUNTER_UNKNOWN_SESSION;
    answer->dialect = grant ? &grant->dialect : stamp ? &responder->stamp : &responder->twamp;
    answer->seal = grant ? grant->seal : responder->seal;
    answer->session = NULL;
    answer->has_waited = false;

    const struct dialect *dialect = answer->dialect;
    if (dialect_is_secured(dialect) &&
        !seal_open(answer->seal, dialect, PACKET_REQUEST, payload, size))
        return COUNTER_NOT_AUTHENTIC;
    if (dialect->ssid &&
        (!stamp || get16(payload + dialect_layout(dialect)->ssid) != dialect->ssid))
        return COUNTER_UNKNOWN_SESSION;
    return COUNTER_REFLECTED;
}

static uint32_t reply_number(struct lane *lane, struct grant *grant, const struct frame_view *view,
                             struct pending_answer *answer, nanos_t now)
{
    const struct layout *layout = dialect_layout(answer->dialect);
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;

    if (grant) {
        atomic_store_explicit(&grant->heard, now, memory_order_relaxed);
        return grant->next_seq++;
    }
    answer->session =
        mirror_session(lane, view, answer->dialect->stamp ? get16(payload + layout->ssid) : 0,
                       get64(payload + layout->stamp), now);
    return answer->session ? answer->session->next_seq++ : get32(payload + TWAMP_SEQ);
}

static struct answer_facts facts_of(const struct lane *lane, const struct grant *grant,
                                    nanos_t stamp, nanos_t now)
{
    const struct responder *responder = &lane->worker->reflector->responder;
    const struct clock_news *clock = lane->worker->clock;
    uint8_t source = atomic_load_explicit(&responder->sync_source, memory_order_relaxed);
    bool untimed = stamp == NANOS_UNDEFINED;

    return (struct answer_facts){
        .received = (untimed ? now : stamp) + lane->mirror.step,
        .estimate = atomic_load_explicit(untimed ? &clock->untimed_estimate : &clock->estimate,
                                         memory_order_relaxed),
        .dscp = grant ? grant->dscp : ANSWER_SAME_DSCP,
        /* A reply cannot carry a stamp that is taken after it has left. */
        .stamping = {source, untimed ? METHOD_SOFTWARE : responder->rx_method, source,
                     port_stamps_later(lane->queue) ? METHOD_SOFTWARE : responder->tx_method},
    };
}

/* A reply that needs only an NTP stamp can leave in a burst with the plain ones. */
static void queue(struct mirror *mirror, struct pending_answer *answer,
                  const struct frame_view *view)
{
    const struct answer_blanks *blanks = &answer->blanks;
    uint8_t *udp = view->data + view->l4;
    bool secured = dialect_is_secured(answer->dialect);

    answer->pseudo_sum = frame_pseudo_sum(view);
    if (secured)
        memcpy(answer->plaintext, udp + UDP_SIZE, sizeof(answer->plaintext));
    if (secured || answer->dialect->ptp || blanks->direct || blanks->follow_up || blanks->hmac) {
        mirror->pending |= 1U << mirror->count;
        return;
    }
    put_raw16(udp + UDP_CHECKSUM, 0);
    mirror->sums[mirror->count] = sum_bytes(answer->pseudo_sum, udp, view->l4_length);
}

enum counter responder_prepare(struct lane *lane, struct rte_mbuf *frame, struct frame_view *view,
                               struct grant *grant, nanos_t stamp, nanos_t now)
{
    struct mirror *mirror = &lane->mirror;
    struct pending_answer *answer = &mirror->answers[mirror->count];
    uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    unsigned size = view->l4_length - UDP_SIZE;
    struct answer_facts facts = facts_of(lane, grant, stamp, now);
    enum counter verdict = admit(lane, grant, payload, size, answer);

    if (verdict != COUNTER_REFLECTED)
        return verdict;
    if (view->l4 + UDP_SIZE + answer_size(answer->dialect, size) >
        (unsigned)view->length + rte_pktmbuf_tailroom(frame))
        return COUNTER_MALFORMED;
    if (is_reply(answer->dialect, payload, size, facts.estimate, now + mirror->step))
        return COUNTER_OWN_REPLIES;
    facts.seq = reply_number(lane, grant, view, answer, now);
    answer->blanks = answer_prepare(answer->dialect, answer->seal, &facts, view);
    if (answer->blanks.rejected)
        lane_count(lane, COUNTER_TLVS_REJECTED, 1);
    if (answer->session) {
        struct history *history = &answer->session->history;

        /* A sender that starts its count at 0, or never counts, sends no queries. */
        history->sender_counts |= answer->blanks.direct && !answer->blanks.is_query;
        answer->blanks.is_query &= history->sender_counts;
        answer->received = history->received += !answer->blanks.is_query;
    }
    queue(mirror, answer, view);
    return COUNTER_REFLECTED;
}

/* However long the worker was stalled, it first gets a turn to collect the stamps that have come.
 */
static bool must_wait(const struct lane *lane, struct pending_answer *answer)
{
    const struct history *history = answer->session ? &answer->session->history : NULL;
    nanos_t now = lane->worker->now;

    if (!history || !answer->blanks.follow_up || history->state != FOLLOW_UP_AWAITED)
        return false;
    if (!answer->has_waited)
        return answer->has_waited = true;
    return now - history->last_sent < FOLLOW_UP_WAIT && now - lane->mirror.since < BURST_WAIT;
}

static struct answer_history history_for(const struct lane *lane,
                                         const struct pending_answer *answer)
{
    struct answer_history told = {.last_sent = NANOS_UNDEFINED,
                                  .method = lane->worker->reflector->responder.tx_method};

    if (!answer->session)
        return told;

    const struct history *history = &answer->session->history;
    told.received = answer->received;
    told.replied = history->replied + !answer->blanks.is_query;
    if (history->state == FOLLOW_UP_KNOWN) {
        told.last_seq = history->last_seq;
        told.last_sent = history->last_sent + history->step;
    }
    return told;
}

static void remember(const struct lane *lane, const struct pending_answer *answer, uint32_t seq,
                     const struct departure *departure)
{
    struct history *history = &answer->session->history;

    history->replied += !answer->blanks.is_query;
    history->last_seq = seq;
    history->last_sent = departure->times[0];
    history->step = lane->mirror.step;
    history->awaited = lane->outlet.awaited_tail - 1;
    history->state = port_stamps_later(lane->queue) ? FOLLOW_UP_AWAITED
                     : departure->missed            ? FOLLOW_UP_NONE
                                                    : FOLLOW_UP_KNOWN;
}

void responder_send(struct lane *lane)
{
    struct mirror *mirror = &lane->mirror;
    struct outlet *outlet = &lane->outlet;
    struct pending_answer *answer = &mirror->answers[mirror->first];
    struct rte_mbuf **frame = &mirror->frames[mirror->first];
    uint8_t *udp = rte_pktmbuf_mtod_offset(*frame, uint8_t *, mirror->l4s[mirror->first]);
    bool secured = dialect_is_secured(answer->dialect);
    struct departure departure;

    if (must_wait(lane, answer))
        return;
    if (secured)
        memcpy(udp + UDP_SIZE, answer->plaintext, sizeof(answer->plaintext));

    struct answer_history history = history_for(lane, answer);
    answer_fill(answer->dialect, answer->seal, &answer->blanks, &history, udp + UDP_SIZE);

    uint32_t seq = get32(udp + UDP_SIZE + TWAMP_SEQ);
    uint64_t sum = finish_begin(answer->dialect, PACKET_REPLY, udp, answer->pseudo_sum);

    outlet_plan(outlet, frame, 1, NULL, host_now(), &departure);
    finish_end(answer->dialect, answer->seal, PACKET_REPLY, udp, sum,
               departure.times[0] + mirror->step);
    /* The follow-up can leave out the time that sealing took. */
    if (secured && answer->blanks.follow_up && !outlet->scheduled)
        outlet_plan(outlet, frame, 1, NULL, host_now(), &departure);
    if (!outlet_send(outlet, frame, 1, &departure, answer->session ? FOLLOWED : NO_FLOW,
                     answer->session ? sessions_index(mirror->sessions, answer->session) : 0))
        return;
    mirror->first++;
    lane_count(lane, COUNTER_REFLECTED, 1);
    lane_count(lane, COUNTER_SENT_LATE, departure.missed);
    if (answer->session)
        remember(lane, answer, seq, &departure);
}
