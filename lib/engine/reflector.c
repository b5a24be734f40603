#include "engine/reflector.h"

#include "clock/host.h"
#include "engine/worker.h"
#include "packet/reflect.h"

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
static enum counter judge(const struct lane *lane, const struct rte_mbuf *frame,
                          enum frame_kind kind, const struct frame_view *view)
{
    const struct reflector *reflector = lane->worker->reflector;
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

struct session *mirror_session(struct lane *lane, const struct frame_view *view, uint16_t ssid,
                               uint64_t stamp, nanos_t now)
{
    if (!lane->mirror.sessions)
        return NULL;

    struct flow_key key = flow_key_of(view, 0, false);
    uint32_t seq = get32(view->data + view->l4 + UDP_SIZE + TWAMP_SEQ);
    bool begun;

    key.ssid = ssid;

    struct session *session = sessions_touch(lane->mirror.sessions, &key, seq, stamp, now, &begun);
    /* Staying silent would look like loss. The sender's own number only hides the direction. */
    if (!session)
        lane_count(lane, COUNTER_NO_SESSION, 1);
    else if (begun)
        lane_count(lane, COUNTER_SESSIONS, 1);
    return session;
}

/* Makes the reply for the mirror's next place. Returns ANSWER, or the counter for why not. */
static enum counter prepare(struct lane *lane, struct rte_mbuf *frame, struct frame_view *view,
                            struct grant *grant, nanos_t stamp, nanos_t now)
{
    const struct reflector *reflector = lane->worker->reflector;
    const struct clock_news *clock = lane->worker->clock;
    struct mirror *mirror = &lane->mirror;
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    unsigned size = view->l4_length - UDP_SIZE;
    bool untimed = stamp == NANOS_UNDEFINED;

    if (reflector->loopback) {
        if (frame_checksum_is_unfinished(frame))
            frame_set_l4_checksum(view);
        reflect_loopback(view);
        return ANSWER;
    }
    if (unlikely(grant || reflector->responder.takes_all || reflect_is_extended(payload, size)))
        return responder_prepare(lane, frame, view, grant, stamp, now);
    if (reflect_quotes_own(payload, size,
                           atomic_load_explicit(&clock->estimate, memory_order_relaxed),
                           ntp_from_nanos(now + mirror->step + SECOND)))
        return COUNTER_OWN_REPLIES;

    struct session *session = mirror_session(lane, view, 0, get64(payload + TWAMP_STAMP), now);
    struct precedent *precedent = &mirror->precedent;
    bool is_precedent = (session || !mirror->sessions) && known_learn(&precedent->request, view);

    precedent->session = session;
    precedent->ttl = view->ttl;
    mirror->sums[mirror->count] =
        reflect_prepare(view, session ? session->next_seq++ : get32(payload + TWAMP_SEQ),
                        (untimed ? now : stamp) + mirror->step,
                        atomic_load_explicit(untimed ? &clock->untimed_estimate : &clock->estimate,
                                             memory_order_relaxed));
    if (is_precedent)
        known_learn(&precedent->reply, view);
    return ANSWER;
}

/* Answers the burst's frames from `at` on that follow the precedent, and returns where it stopped.
 * is_short says that their payload fits reflect_short_payload(). */
PER_PACKET unsigned follow_precedent(struct lane *lane, const struct burst *burst, unsigned at,
                                     bool is_short)
{
    struct mirror *mirror = &lane->mirror;
    const struct precedent precedent = mirror->precedent; /* no store to a frame can alias this */
    const struct known_headers *request = &precedent.request, *reply = &precedent.reply;
    struct session *session = precedent.session;
    uint16_t estimate = atomic_load_explicit(&lane->worker->clock->estimate, memory_order_relaxed);
    uint64_t latest = ntp_from_nanos(burst->now + mirror->step + SECOND), received = 0;
    nanos_t timeout = lane->worker->reflector->settings.session_timeout;
    nanos_t now = burst->now, last_stamp = NANOS_UNDEFINED;
    unsigned size = (unsigned)request->l4_length - UDP_SIZE;
    size_t count = mirror->count;

    for (unsigned end = burst->count; at < end; at++) {
        struct rte_mbuf *frame = burst->frames[at];

        frame_restore_tag(frame);

        uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
        uint8_t *udp = data + request->l4, *payload = udp + UDP_SIZE;

        if (!known_match_as(request, false, data, frame->data_len) ||
            burst->stamps[at] == NANOS_UNDEFINED ||
            rte_pktmbuf_tailroom(frame) < REFLECT_SHORT_SIZE ||
            !known_checksum_ok(request, false, udp) || reflect_is_extended(payload, size) ||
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
            received = ntp_in_second(&lane->worker->second, last_stamp + mirror->step);
        }
        if (is_short) {
            mirror->sums[count] =
                sum_add(reply->sum, reflect_short_payload(payload, size, seq, received, estimate,
                                                          precedent.ttl));
        } else {
            reflect_payload(payload, size, seq, received, estimate, precedent.ttl);
            mirror->sums[count] = known_sum(reply, false, udp, 0);
        }
        known_write(reply, data);
        frame_set_length(frame, reply->length);
        mirror->l4s[count] = (uint16_t)reply->l4;
        mirror->frames[count++] = frame;
    }
    mirror->count = (uint16_t)count;
    return at;
}

static __attribute__((noinline)) unsigned answer_alike(struct lane *lane, const struct burst *burst,
                                                       unsigned at)
{
    const struct known_headers *request = &lane->mirror.precedent.request;

    if (!request->valid || at == burst->count)
        return at;
    return request->l4_length <= UDP_SIZE + REFLECT_SHORT_SIZE
               ? follow_precedent(lane, burst, at, true)
               : follow_precedent(lane, burst, at, false);
}

void mirror_receive(struct lane *lane, struct burst *burst)
{
    struct mirror *mirror = &lane->mirror;

    mirror->first = mirror->count = 0;
    mirror->pending = 0;
    mirror->since = burst->now;
    mirror->step = atomic_load_explicit(&lane->worker->clock->step, memory_order_relaxed);
    for (unsigned i = 0; (i = answer_alike(lane, burst, i)) < burst->count; i++) {
        struct rte_mbuf *frame = burst->frames[i];
        struct frame_view view;

        mirror_forget(mirror);
        frame_restore_tag(frame);

        enum frame_kind kind =
            frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
        bool is_ip = kind == FRAME_IP || kind == FRAME_DAMAGED;
        struct grant *grant = mirror->grants && is_ip ? grants_find(mirror->grants, &view) : NULL;

        if (!is_ip || !is_for_us(lane->worker->reflector, &view, grant)) {
            lane_pass_on(lane, frame, kind, &view);
            continue;
        }

        enum counter verdict = judge(lane, frame, kind, &view);
        if (verdict == ANSWER)
            verdict = prepare(lane, frame, &view, grant, burst->stamps[i], burst->now);
        if (verdict == ANSWER) {
            frame_set_length(frame, view.length);
            mirror->l4s[mirror->count] = view.l4;
            mirror->frames[mirror->count++] = frame;
        } else {
            lane_count(lane, verdict, 1);
            rte_pktmbuf_free(frame);
        }
    }
    if (mirror_is_backed_up(mirror))
        mirror_send(lane);
}

/* Without a wire, they all have the first time. */
static void stamp_replies(struct lane *lane, uint16_t count, const nanos_t *times)
{
    const struct mirror *mirror = &lane->mirror;
    bool spaced = lane->outlet.spaced;
    uint64_t stamp = 0;

    for (unsigned i = 0, at = mirror->first; i < count; i++, at++) {
        if (i == 0 || spaced)
            stamp = ntp_in_second(&lane->worker->second, times[i] + mirror->step);
        reflect_stamp(rte_pktmbuf_mtod_offset(mirror->frames[at], uint8_t *, mirror->l4s[at]),
                      mirror->sums[at], stamp);
    }
}

/* Returns whether the port took all that it was offered. */
static bool send_burst(struct lane *lane)
{
    struct mirror *mirror = &lane->mirror;
    struct rte_mbuf **frames = mirror->frames + mirror->first;
    uint32_t pending = mirror->pending >> mirror->first;
    uint16_t count = pending ? (uint16_t)__builtin_ctz(pending) : mirror->count - mirror->first;
    nanos_t now = lane->worker->now = host_now();
    struct departure departure;

    if (now - mirror->since > REPLY_DEADLINE) {
        mirror_discard(lane);
        return false;
    }
    if (!outlet_is_ready(&lane->outlet, now))
        return false;
    if (count == 0) {
        responder_send(lane);
        return false;
    }
    if (lane->outlet.one_by_one)
        count = 1;
    else if (lane->software_rx && !lane->worker->reflector->loopback)
        count = RTE_MIN(count, (uint16_t)lane->worker->reflector->settings.burst);
    if (lane->outlet.spaced)
        outlet_plan(&lane->outlet, frames, count, NULL, now, &departure);
    else
        departure.times[0] = outlet_stamp(&lane->outlet, departure.handed = now);
    if (!lane->worker->reflector->loopback)
        stamp_replies(lane, count, departure.times);

    uint16_t sent = outlet_send(&lane->outlet, frames, count, &departure, NO_FLOW, 0);
    mirror->first += sent;
    lane_count(lane, COUNTER_REFLECTED, sent);
    if (departure.missed)
        lane_count(lane, COUNTER_SENT_LATE, sent);
    return sent == count;
}

void mirror_send(struct lane *lane)
{
    while (send_burst(lane) && mirror_is_backed_up(&lane->mirror))
        continue;
}

void mirror_discard(struct lane *lane)
{
    struct mirror *mirror = &lane->mirror;

    lane_count(lane, COUNTER_NOT_SENT, mirror->count - mirror->first);
    rte_pktmbuf_free_bulk(mirror->frames + mirror->first, mirror->count - mirror->first);
    mirror->first = mirror->count = 0;
}
