#include "engine/reflector/reflector.h"

#include "clock/host.h"
#include "engine/worker.h"
#include "packet/twamp/reflect_plain.h"

/* RFC 6673 4.4: a reply that takes more than a second is of no use. */
#define REPLY_DEADLINE SECOND

#define ANSWER COUNTER_REFLECTED

bool reflector_owns(const struct reflector *reflector, const struct ip_address *address)
{
    for (unsigned i = 0; i < reflector->address_count; i++)
        if (ip_address_equal(&reflector->addresses[i].address, address))
            return true;
    return false;
}

static bool is_for_us(const struct reflector *reflector, const struct frame_view *view,
                      bool granted)
{
    struct ip_address dst = frame_dst(view);

    if (view->protocol != IPPROTO_UDP || view->l4_length < UDP_SIZE ||
        (get16(view->data + view->l4 + 2) != reflector->settings.udp_port && !granted))
        return false;
    if (reflector->any_address)
        return !(view->data[0] & 1) && ip_address_is_unicast(&dst);
    return memcmp(view->data, &reflector->mac, sizeof(reflector->mac)) == 0 &&
           reflector_owns(reflector, &dst);
}

static bool is_subnet_broadcast(const struct reflector *reflector, const struct ip_address *address)
{
    for (unsigned i = 0; address->version == 4 && i < reflector->address_count; i++) {
        const struct ip_prefix *subnet = &reflector->addresses[i];

        /* A /31 has no broadcast address (RFC 3021). */
        if (subnet->address.version == 4 && subnet->length < 31 &&
            get32(address->bytes) == (get32(subnet->address.bytes) | UINT32_MAX >> subnet->length))
            return true;
    }
    return false;
}

bool reflector_allows(const struct reflector *reflector, const struct ip_address *address)
{
    const struct reflector_settings *settings = &reflector->settings;

    for (unsigned i = 0; i < settings->allowed_count; i++)
        if (ip_prefix_contains(&settings->allowed[i], address))
            return true;
    return settings->allowed_count == 0;
}

/* ANSWER, or the counter for why not. */
static enum counter judge(const struct queue_ctx *ctx, const struct rte_mbuf *frame,
                          enum frame_kind kind, const struct frame_view *view)
{
    const struct reflector *reflector = ctx->worker->reflector;
    struct ip_address src = frame_src(view);

    if (view->data[ETHER_SRC] & 1 || !ip_address_is_unicast(&src) ||
        reflector_owns(reflector, &src) || is_subnet_broadcast(reflector, &src) ||
        raw16(view->data + view->l4) == 0)
        return COUNTER_BAD_SOURCE;
    if (!reflector_allows(reflector, &src))
        return COUNTER_NOT_ALLOWED;
    if (kind != FRAME_IP || !frame_l4_is_whole(view))
        return COUNTER_MALFORMED;
    if (reflector->loopback)
        return ANSWER;
    if (!reflect_is_request(view) ||
        view->l4 + UDP_SIZE + TWAMP_REPLY_SIZE > view->length + rte_pktmbuf_tailroom(frame) ||
        !(frame_checksum_is_unfinished(frame) || frame_l4_checksum_ok(view)))
        return COUNTER_MALFORMED;
    return ANSWER;
}

struct reflector_session *reflector_queue_session(struct queue_ctx *ctx,
                                                  const struct frame_view *view, uint16_t ssid,
                                                  uint64_t stamp, nanos_t now)
{
    if (!ctx->reflecting.sessions)
        return NULL;

    struct flow_key key = flow_key_of(view, 0, false);
    uint32_t seq = get32(view->data + view->l4 + UDP_SIZE + TWAMP_SEQ);
    bool begun;

    key.ssid = ssid;

    struct reflector_session *session =
        sessions_touch(ctx->reflecting.sessions, &key, seq, stamp, now, &begun);
    /* Staying silent would look like loss. The sender's own number only hides the direction. */
    if (!session)
        queue_count(ctx, COUNTER_NO_SESSION, 1);
    else if (begun)
        queue_count(ctx, COUNTER_SESSIONS, 1);
    return session;
}

/* Makes the reply for the mirror's next place. Returns ANSWER, or the counter for why not. */
static enum counter prepare(struct queue_ctx *ctx, struct rte_mbuf *frame, struct frame_view *view,
                            struct control_session *grant, nanos_t stamp, nanos_t now)
{
    const struct reflector *reflector = ctx->worker->reflector;
    const struct clock_news *clock = ctx->worker->clock;
    struct reflector_queue *reflecting = &ctx->reflecting;
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    unsigned size = view->l4_length - UDP_SIZE;
    bool untimed = stamp == NANOS_UNDEFINED;

    if (reflector->loopback) {
        if (frame_checksum_is_unfinished(frame))
            frame_set_l4_checksum(view);
        reflect_loopback(view);
        return ANSWER;
    }
    if (unlikely(grant || reflector->extended_reply.takes_all ||
                 reflect_is_extended(payload, size)))
        return extended_reply_prepare(ctx, frame, view, grant, stamp, now);
    if (reflect_quotes_own(payload, size,
                           atomic_load_explicit(&clock->estimate, memory_order_relaxed),
                           ntp_from_nanos(now + reflecting->step + SECOND)))
        return COUNTER_OWN_REPLIES;

    struct reflector_session *session =
        reflector_queue_session(ctx, view, 0, get64(payload + TWAMP_STAMP), now);
    struct request_cache *request_cache = &reflecting->request_cache;
    bool is_request_cache =
        (session || !reflecting->sessions) && header_cache_learn(&request_cache->request, view);

    request_cache->session = session;
    request_cache->ttl = view->ttl;
    reflecting->sums[reflecting->count] =
        reflect_prepare(view, session ? session->next_seq++ : get32(payload + TWAMP_SEQ),
                        (untimed ? now : stamp) + reflecting->step,
                        atomic_load_explicit(untimed ? &clock->untimed_estimate : &clock->estimate,
                                             memory_order_relaxed));
    if (is_request_cache)
        header_cache_learn(&request_cache->reply, view);
    return ANSWER;
}

/* Answers the burst's frames from `at` on that follow the precedent, and returns where it stopped.
 * is_short says that their payload fits reflect_short_payload(). */
PER_PACKET unsigned follow_request_cache(struct queue_ctx *ctx, const struct burst *burst,
                                         unsigned at, bool is_short)
{
    struct reflector_queue *reflecting = &ctx->reflecting;
    const struct request_cache request_cache =
        reflecting->request_cache; /* no store to a frame can alias this */
    const struct header_cache *request = &request_cache.request, *reply = &request_cache.reply;
    struct reflector_session *session = request_cache.session;
    uint16_t estimate = atomic_load_explicit(&ctx->worker->clock->estimate, memory_order_relaxed);
    uint64_t latest = ntp_from_nanos(burst->now + reflecting->step + SECOND), received = 0;
    nanos_t timeout = ctx->worker->reflector->settings.session_timeout;
    nanos_t now = burst->now, last_stamp = NANOS_UNDEFINED;
    unsigned size = (unsigned)request->l4_length - UDP_SIZE;
    size_t count = reflecting->count;

    for (unsigned end = burst->count; at < end; at++) {
        struct rte_mbuf *frame = burst->frames[at];

        frame_restore_tag(frame);

        uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
        uint8_t *udp = data + request->l4, *payload = udp + UDP_SIZE;

        if (!header_cache_match_as(request, false, data, frame->data_len) ||
            burst->stamps[at] == NANOS_UNDEFINED ||
            rte_pktmbuf_tailroom(frame) < REFLECT_SHORT_SIZE ||
            !header_cache_checksum_ok(request, false, udp) || reflect_is_extended(payload, size) ||
            reflect_quotes_own(payload, size, estimate, latest))
            break;

        uint32_t seq = get32(payload + TWAMP_SEQ);
        if (session) {
            uint64_t stamp = get64(payload + TWAMP_STAMP);

            if (session_is_over(session, timeout, seq, stamp, now))
                break;
            session_hear(session, seq, stamp, now);
            seq = session->next_seq++;
        }
        if (burst->stamps[at] != last_stamp) {
            last_stamp = burst->stamps[at];
            received = ntp_in_second(&ctx->worker->second, last_stamp + reflecting->step);
        }
        if (is_short) {
            reflecting->sums[count] =
                sum_add(reply->sum, reflect_short_payload(payload, size, seq, received, estimate,
                                                          request_cache.ttl));
        } else {
            reflect_payload(payload, size, seq, received, estimate, request_cache.ttl);
            reflecting->sums[count] = header_cache_sum(reply, false, udp, 0);
        }
        header_cache_write(reply, data);
        frame_set_length(frame, reply->length);
        reflecting->l4s[count] = (uint16_t)reply->l4;
        reflecting->frames[count++] = frame;
    }
    reflecting->count = (uint16_t)count;
    return at;
}

static __attribute__((noinline)) unsigned answer_alike(struct queue_ctx *ctx,
                                                       const struct burst *burst, unsigned at)
{
    const struct header_cache *request = &ctx->reflecting.request_cache.request;

    if (!request->valid || at == burst->count)
        return at;
    return request->l4_length <= UDP_SIZE + REFLECT_SHORT_SIZE
               ? follow_request_cache(ctx, burst, at, true)
               : follow_request_cache(ctx, burst, at, false);
}

void reflector_queue_receive(struct queue_ctx *ctx, struct burst *burst)
{
    struct reflector_queue *reflecting = &ctx->reflecting;

    reflecting->first = reflecting->count = 0;
    reflecting->pending = 0;
    reflecting->since = burst->now;
    reflecting->step = atomic_load_explicit(&ctx->worker->clock->step, memory_order_relaxed);
    for (unsigned i = 0; (i = answer_alike(ctx, burst, i)) < burst->count; i++) {
        struct rte_mbuf *frame = burst->frames[i];
        struct frame_view view;

        reflector_queue_forget(reflecting);
        frame_restore_tag(frame);

        enum frame_kind kind =
            frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
        bool is_ip = kind == FRAME_IP || kind == FRAME_DAMAGED;
        struct control_session *grant =
            reflecting->control_sessions && is_ip
                ? control_sessions_find(reflecting->control_sessions, &view)
                : NULL;

        if (!is_ip || !is_for_us(ctx->worker->reflector, &view, grant)) {
            queue_pass_on(ctx, frame, kind, &view);
            continue;
        }

        enum counter verdict = judge(ctx, frame, kind, &view);
        if (verdict == ANSWER)
            verdict = prepare(ctx, frame, &view, grant, burst->stamps[i], burst->now);
        if (verdict == ANSWER) {
            frame_set_length(frame, view.length);
            reflecting->l4s[reflecting->count] = view.l4;
            reflecting->frames[reflecting->count++] = frame;
        } else {
            queue_count(ctx, verdict, 1);
            rte_pktmbuf_free(frame);
        }
    }
    if (reflector_queue_is_backed_up(reflecting))
        reflector_queue_send(ctx);
}

/* Without a wire, they all have the first time. */
static void stamp_replies(struct queue_ctx *ctx, uint16_t count, const nanos_t *times)
{
    const struct reflector_queue *reflecting = &ctx->reflecting;
    bool spaced = ctx->pacer.spaced;
    uint64_t stamp = 0;

    for (unsigned i = 0, at = reflecting->first; i < count; i++, at++) {
        if (i == 0 || spaced)
            stamp = ntp_in_second(&ctx->worker->second, times[i] + reflecting->step);
        reflect_stamp(
            rte_pktmbuf_mtod_offset(reflecting->frames[at], uint8_t *, reflecting->l4s[at]),
            reflecting->sums[at], stamp);
    }
}

/* Returns whether the port took all that it was offered. */
static bool send_burst(struct queue_ctx *ctx)
{
    struct reflector_queue *reflecting = &ctx->reflecting;
    struct rte_mbuf **frames = reflecting->frames + reflecting->first;
    uint32_t pending = reflecting->pending >> reflecting->first;
    uint16_t count =
        pending ? (uint16_t)__builtin_ctz(pending) : reflecting->count - reflecting->first;
    nanos_t now = ctx->worker->now = host_now();
    struct tx_times tx_times;

    if (now - reflecting->since > REPLY_DEADLINE) {
        reflector_queue_discard(ctx);
        return false;
    }
    if (!pacer_is_ready(&ctx->pacer, now))
        return false;
    if (count == 0) {
        extended_reply_send(ctx);
        return false;
    }
    if (ctx->pacer.one_by_one)
        count = 1;
    else if (ctx->software_rx && !ctx->worker->reflector->loopback)
        count = RTE_MIN(count, (uint16_t)ctx->worker->reflector->settings.burst);
    if (ctx->pacer.spaced)
        pacer_plan(&ctx->pacer, frames, count, NULL, now, &tx_times);
    else
        tx_times.times[0] = pacer_stamp(&ctx->pacer, tx_times.handed = now);
    if (!ctx->worker->reflector->loopback)
        stamp_replies(ctx, count, tx_times.times);

    uint16_t sent = pacer_send(&ctx->pacer, frames, count, &tx_times, NO_FLOW, 0);
    reflecting->first += sent;
    queue_count(ctx, COUNTER_REFLECTED, sent);
    if (tx_times.missed)
        queue_count(ctx, COUNTER_SENT_LATE, sent);
    return sent == count;
}

void reflector_queue_send(struct queue_ctx *ctx)
{
    while (send_burst(ctx) && reflector_queue_is_backed_up(&ctx->reflecting))
        continue;
}

void reflector_queue_discard(struct queue_ctx *ctx)
{
    struct reflector_queue *reflecting = &ctx->reflecting;

    queue_count(ctx, COUNTER_NOT_SENT, reflecting->count - reflecting->first);
    rte_pktmbuf_free_bulk(reflecting->frames + reflecting->first,
                          reflecting->count - reflecting->first);
    reflecting->first = reflecting->count = 0;
}
