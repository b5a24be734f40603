#include "engine/reflector/reflector.h"

#include "clock/host.h"
#include "engine/reflector/incident.h"
#include "engine/reflector/return_routes.h"
#include "engine/worker.h"
#include "packet/twamp/reflect_plain.h"

/* RFC 6673 4.4: a reply that takes more than a second is of no use. */
#define REPLY_DEADLINE SECOND

bool reflector_owns(const struct reflector *reflector, const struct ip_address *address)
{
    for (unsigned i = 0; i < reflector->address_count; i++)
        if (ip_address_equal(&reflector->addresses[i].address, address))
            return true;
    return false;
}

bool reflector_has_other(const struct reflector *reflector, const struct ip_address *address)
{
    for (unsigned i = 0; i < reflector->other_count; i++)
        if (ip_address_equal(&reflector->others[i], address))
            return true;
    return false;
}

/* To the kernel, a frame with a tag or a label is another interface's. */
static bool is_untagged(const struct frame_view *view)
{
    return view->l3 == ETHER_SIZE;
}

static bool is_for_us(const struct reflector *reflector, const struct frame_view *view,
                      bool in_control_session)
{
    struct ip_address dst = frame_dst(view);

    if (view->protocol != IPPROTO_UDP || view->l4_length < UDP_SIZE ||
        (get16(view->data + view->l4 + 2) != reflector->settings.udp_port && !in_control_session))
        return false;
    if (reflector->any_address)
        return !(view->data[0] & 1) && ip_address_is_unicast(&dst);
    return memcmp(view->data, &reflector->mac, sizeof(reflector->mac)) == 0 &&
           (reflector_owns(reflector, &dst) ||
            (is_untagged(view) && reflector_has_other(reflector, &dst)));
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

/* COUNTER_REFLECTED, or the counter of the reason for not answering. */
static enum counter check_request(const struct queue_ctx *ctx, const struct rte_mbuf *frame,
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
        return COUNTER_REFLECTED;
    if (!reflect_is_request(view) ||
        view->l4 + UDP_SIZE + TWAMP_REPLY_SIZE > view->length + rte_pktmbuf_tailroom(frame) ||
        !(frame_checksum_is_unfinished(frame) || frame_l4_checksum_ok(view)))
        return COUNTER_MALFORMED;
    return COUNTER_REFLECTED;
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

/* Turns a request into its reply, to be queued at rq->count. Returns as check_request() does. */
static enum counter prepare_reply(struct queue_ctx *ctx, struct rte_mbuf *frame,
                                  struct frame_view *view, struct control_session *control,
                                  nanos_t stamp, nanos_t now)
{
    const struct reflector *reflector = ctx->worker->reflector;
    struct reflector_queue *rq = &ctx->reflecting;
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    unsigned size = view->l4_length - UDP_SIZE;
    bool untimed = stamp == NANOS_UNDEFINED;

    if (reflector->loopback) {
        if (frame_checksum_is_unfinished(frame))
            frame_set_l4_checksum(view);
        reflect_loopback(view);
        return COUNTER_REFLECTED;
    }
    if (unlikely(control || reflector->extended_reply.takes_all ||
                 reflect_is_extended(payload, size)))
        return extended_reply_prepare(ctx, frame, view, control, stamp, now);
    if (reflect_quotes_own(payload, size, queue_estimate(ctx, false),
                           ntp_from_nanos(now + rq->step + SECOND)))
        return COUNTER_OWN_REPLIES;

    struct reflector_session *session =
        reflector_queue_session(ctx, view, 0, get64(payload + TWAMP_STAMP), now);
    struct request_cache *cache = &rq->request_cache;
    bool cached = (session || !rq->sessions) && header_cache_learn(&cache->request, view);

    cache->session = session;
    cache->ttl = view->ttl;
    rq->sums[rq->count] =
        reflect_prepare(view, session ? session->next_seq++ : get32(payload + TWAMP_SEQ),
                        (untimed ? now : stamp) + rq->step, queue_estimate(ctx, untimed));
    if (cached)
        header_cache_learn(&cache->reply, view);
    return COUNTER_REFLECTED;
}

/* The fast twin of check_request() and prepare_reply(): answers the frames from `at` on while they
 * match the request cache, and returns the index of the first that does not. is_short says that
 * their payload fits reflect_short_payload(). */
PER_PACKET unsigned reflect_cached_loop(struct queue_ctx *ctx, const struct burst *burst,
                                        unsigned at, bool is_short)
{
    struct reflector_queue *rq = &ctx->reflecting;
    const struct request_cache cache =
        rq->request_cache; /* a copy, so that no store to a frame can alias it */
    const struct header_cache *request = &cache.request, *reply = &cache.reply;
    struct reflector_session *session = cache.session;
    uint16_t estimate = queue_estimate(ctx, false);
    uint64_t latest = ntp_from_nanos(burst->now + rq->step + SECOND), received = 0;
    nanos_t timeout = ctx->worker->reflector->settings.session_timeout;
    nanos_t now = burst->now, last_stamp = NANOS_UNDEFINED;
    unsigned size = (unsigned)request->l4_length - UDP_SIZE;
    size_t count = rq->count;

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
            session_update(session, seq, stamp, now);
            seq = session->next_seq++;
        }
        if (burst->stamps[at] != last_stamp) {
            last_stamp = burst->stamps[at];
            received = ntp_in_second(&ctx->worker->second, last_stamp + rq->step);
        }
        if (is_short) {
            rq->sums[count] =
                sum_add(reply->sum,
                        reflect_short_payload(payload, size, seq, received, estimate, cache.ttl));
        } else {
            reflect_payload(payload, size, seq, received, estimate, cache.ttl);
            rq->sums[count] = header_cache_sum(reply, false, udp, 0);
        }
        header_cache_write(reply, data);
        frame_set_length(frame, reply->length);
        rq->l4s[count] = (uint16_t)reply->l4;
        rq->frames[count++] = frame;
    }
    rq->count = (uint16_t)count;
    return at;
}

static __attribute__((noinline)) unsigned reflect_cached(struct queue_ctx *ctx,
                                                         const struct burst *burst, unsigned at)
{
    const struct header_cache *request = &ctx->reflecting.request_cache.request;

    if (!request->valid || at == burst->count)
        return at;
    return request->l4_length <= UDP_SIZE + REFLECT_SHORT_SIZE
               ? reflect_cached_loop(ctx, burst, at, true)
               : reflect_cached_loop(ctx, burst, at, false);
}

static void refuse(struct queue_ctx *ctx, struct rte_mbuf *frame, const struct frame_view *view,
                   enum counter reason)
{
    queue_count(ctx, reason, 1);
    incident_of_request(ctx, reason, view);
    rte_pktmbuf_free(frame);
}

/* Takes a frame that is neither of a session nor to the reflector's own UDP port. */
static void pass_over(struct queue_ctx *ctx, struct rte_mbuf *frame, enum frame_kind kind,
                      const struct frame_view *view)
{
    const struct control_sessions *sessions = ctx->reflecting.control_sessions;

    if (sessions && kind == FRAME_IP && reflect_is_request(view)) {
        struct ip_address dst = frame_dst(view);

        if (control_sessions_use_port(sessions, &dst, get16(view->data + view->l4 + 2))) {
            refuse(ctx, frame, view, COUNTER_UNKNOWN_SESSION);
            return;
        }
    }
    incident_of_other(ctx, kind, view);
    queue_divert(ctx, frame, kind, view);
}

static void route_reply(struct queue_ctx *ctx, const struct frame_view *reply)
{
    struct return_routes *routes = ctx->worker->reflector->return_routes;

    if (!routes || !is_untagged(reply))
        return;
    return_routes_apply(routes, reply);
    memcpy(ctx->reflecting.request_cache.reply.bytes, reply->data, sizeof(struct mac_address));
}

static void follow_routes(struct reflector_queue *rq, const struct return_routes *routes)
{
    unsigned generation = atomic_load(&routes->generation);

    if (generation != rq->routes_generation)
        reflector_queue_clear_cache(rq);
    rq->routes_generation = generation;
}

void reflector_queue_receive(struct queue_ctx *ctx, struct burst *burst)
{
    struct reflector_queue *rq = &ctx->reflecting;

    if (unlikely(ctx->worker->reflector->return_routes))
        follow_routes(rq, ctx->worker->reflector->return_routes);
    rq->first = rq->count = 0;
    rq->pending = 0;
    rq->since = burst->now;
    rq->step = atomic_load_explicit(&ctx->worker->clock->step, memory_order_relaxed);
    for (unsigned i = 0; (i = reflect_cached(ctx, burst, i)) < burst->count; i++) {
        struct rte_mbuf *frame = burst->frames[i];
        struct frame_view view;

        reflector_queue_clear_cache(rq);
        frame_restore_tag(frame);

        enum frame_kind kind =
            frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
        bool is_ip = kind == FRAME_IP || kind == FRAME_DAMAGED;
        struct control_session *control = rq->control_sessions && is_ip
                                              ? control_sessions_find(rq->control_sessions, &view)
                                              : NULL;

        if (!is_ip || !is_for_us(ctx->worker->reflector, &view, control)) {
            pass_over(ctx, frame, kind, &view);
            continue;
        }

        enum counter verdict = check_request(ctx, frame, kind, &view);
        if (verdict == COUNTER_REFLECTED)
            verdict = prepare_reply(ctx, frame, &view, control, burst->stamps[i], burst->now);
        if (verdict == COUNTER_REFLECTED) {
            route_reply(ctx, &view);
            frame_set_length(frame, view.length);
            rq->l4s[rq->count] = view.l4;
            rq->frames[rq->count++] = frame;
        } else {
            refuse(ctx, frame, &view, verdict);
        }
    }
    if (reflector_queue_is_backed_up(rq))
        reflector_queue_send(ctx);
}

/* Without a wire, every reply gets times[0]. */
static void stamp_replies(struct queue_ctx *ctx, uint16_t count, const nanos_t *times)
{
    const struct reflector_queue *rq = &ctx->reflecting;
    bool spaced = ctx->pacer.spaced;
    uint64_t stamp = 0;

    for (unsigned i = 0, at = rq->first; i < count; i++, at++) {
        if (i == 0 || spaced)
            stamp = ntp_in_second(&ctx->worker->second, times[i] + rq->step);
        reflect_stamp(rte_pktmbuf_mtod_offset(rq->frames[at], uint8_t *, rq->l4s[at]), rq->sums[at],
                      stamp);
    }
}

/* Returns whether the port took all that it was offered. */
static bool send_burst(struct queue_ctx *ctx)
{
    struct reflector_queue *rq = &ctx->reflecting;
    struct rte_mbuf **frames = rq->frames + rq->first;
    uint32_t pending = rq->pending >> rq->first;
    uint16_t count = pending ? (uint16_t)__builtin_ctz(pending) : rq->count - rq->first;
    nanos_t now = ctx->worker->now = host_now();
    struct tx_times tx_times;

    if (now - rq->since > REPLY_DEADLINE) {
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
    rq->first += sent;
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
    struct reflector_queue *rq = &ctx->reflecting;

    queue_count(ctx, COUNTER_NOT_SENT, rq->count - rq->first);
    rte_pktmbuf_free_bulk(rq->frames + rq->first, rq->count - rq->first);
    rq->first = rq->count = 0;
}
