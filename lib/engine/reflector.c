#include "engine/reflector.h"

#include "clock/host.h"
#include "engine/worker.h"
#include "packet/reflect.h"

/* RFC 6673 4.4: a reply that takes more than a second is of no use. */
#define REPLY_DEADLINE SECOND

/* How recent a stamp must be to pass for one of ours, in whole NTP seconds. */
#define ECHO_WINDOW 64

#define ANSWER COUNTER_REFLECTED

static bool is_own(const struct reflector *reflector, const struct ip_address *address)
{
    for (unsigned i = 0; i < reflector->address_count; i++)
        if (ip_address_equal(&reflector->addresses[i].address, address))
            return true;
    return false;
}

static bool is_for_us(const struct reflector *reflector, const struct frame_view *view)
{
    struct ip_address dst = frame_dst(view);

    if (view->protocol != IPPROTO_UDP || view->l4_length < UDP_SIZE ||
        get16(view->data + view->l4 + 2) != reflector->settings.udp_port)
        return false;
    if (reflector->any_address)
        return !(view->data[0] & 1) && ip_address_is_unicast(&dst);
    return memcmp(view->data, &reflector->mac, sizeof(reflector->mac)) == 0 &&
           is_own(reflector, &dst);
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

static bool is_allowed(const struct reflector_settings *settings, const struct ip_address *address)
{
    for (unsigned i = 0; i < settings->allowed_count; i++)
        if (ip_prefix_contains(&settings->allowed[i], address))
            return true;
    return settings->allowed_count == 0;
}

/* One forged packet could set two reflectors answering each other for ever. Another's answer to
 * ours quotes our stamp and Error Estimate, which random padding does once in 2^57 packets. */
static bool quotes_own_reply(const struct lane *lane, const struct frame_view *view, nanos_t now)
{
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    uint32_t estimate = atomic_load_explicit(&lane->worker->clock->estimate, memory_order_relaxed);

    return view->l4_length >= UDP_SIZE + TWAMP_REPLY_SIZE &&
           get32(payload + TWAMP_SENDER_ERROR) == estimate << 16 &&
           (uint32_t)(ntp_from_nanos(now + SECOND) >> 32) - get32(payload + TWAMP_SENDER_STAMP) <
               ECHO_WINDOW;
}

/* ANSWER, or the counter for why not. */
static enum counter judge(const struct lane *lane, const struct rte_mbuf *frame,
                          enum frame_kind kind, const struct frame_view *view, nanos_t now)
{
    const struct reflector *reflector = lane->worker->reflector;
    struct ip_address src = frame_src(view);

    if (view->data[ETHER_SRC] & 1 || !ip_address_is_unicast(&src) || is_own(reflector, &src) ||
        is_subnet_broadcast(reflector, &src) || raw16(view->data + view->l4) == 0)
        return COUNTER_BAD_SOURCE;
    if (!is_allowed(&reflector->settings, &src))
        return COUNTER_NOT_ALLOWED;
    if (kind != FRAME_IP || !frame_l4_is_whole(view))
        return COUNTER_MALFORMED;
    if (reflector->loopback)
        return ANSWER;
    if (!reflect_is_request(view) ||
        view->l4 + UDP_SIZE + TWAMP_REPLY_SIZE > view->length + rte_pktmbuf_tailroom(frame) ||
        !(frame_checksum_is_unfinished(frame) || frame_l4_checksum_ok(view)))
        return COUNTER_MALFORMED;
    return quotes_own_reply(lane, view, now) ? COUNTER_OWN_REPLIES : ANSWER;
}

static uint32_t reply_number(struct lane *lane, const struct frame_view *view, nanos_t now)
{
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    uint32_t seq = get32(payload + TWAMP_SEQ);
    bool begun;

    if (!lane->mirror.sessions)
        return seq;

    struct flow_key key = flow_key_of(view, lane->port, false);
    struct session *session =
        sessions_touch(lane->mirror.sessions, &key, seq, get64(payload + TWAMP_STAMP), now, &begun);

    /* Staying silent would look like loss. The sender's own number only hides the direction. */
    if (!session) {
        lane_count(lane, COUNTER_NO_SESSION, 1);
        return seq;
    }
    if (begun)
        lane_count(lane, COUNTER_SESSIONS, 1);
    return session->next_seq++;
}

static void queue_reply(struct lane *lane, struct rte_mbuf *frame, struct frame_view *view,
                        nanos_t stamp, nanos_t now)
{
    const struct clock_news *clock = lane->worker->clock;
    struct mirror *mirror = &lane->mirror;
    bool untimed = stamp == NANOS_UNDEFINED;

    if (lane->worker->reflector->loopback) {
        if (frame_checksum_is_unfinished(frame))
            frame_set_l4_checksum(view);
        reflect_loopback(view);
    } else {
        mirror->sums[mirror->count] = reflect_prepare(
            view, reply_number(lane, view, now), (untimed ? now : stamp) + mirror->step,
            atomic_load_explicit(untimed ? &clock->untimed_estimate : &clock->estimate,
                                 memory_order_relaxed));
    }
    frame_set_length(frame, view->length);
    mirror->l4s[mirror->count] = view->l4;
    mirror->frames[mirror->count++] = frame;
}

void mirror_receive(struct lane *lane, struct burst *burst)
{
    struct mirror *mirror = &lane->mirror;

    mirror->first = mirror->count = 0;
    mirror->since = burst->now;
    mirror->step = atomic_load_explicit(&lane->worker->clock->step, memory_order_relaxed);
    for (uint16_t i = 0; i < burst->count; i++) {
        struct rte_mbuf *frame = burst->frames[i];
        struct frame_view view;

        frame_restore_tag(frame);

        enum frame_kind kind =
            frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
        if ((kind != FRAME_IP && kind != FRAME_DAMAGED) ||
            !is_for_us(lane->worker->reflector, &view)) {
            lane_pass_on(lane, frame, kind, &view);
            continue;
        }

        enum counter verdict = judge(lane, frame, kind, &view, burst->now + mirror->step);
        if (verdict == ANSWER) {
            queue_reply(lane, frame, &view, lane->software_rx ? burst->now : burst->stamps[i],
                        burst->now);
        } else {
            lane_count(lane, verdict, 1);
            rte_pktmbuf_free(frame);
        }
    }
    if (mirror_is_backed_up(mirror))
        mirror_send(lane);
}

void mirror_send(struct lane *lane)
{
    struct mirror *mirror = &lane->mirror;
    struct rte_mbuf **frames = mirror->frames + mirror->first;
    uint16_t count = mirror->count - mirror->first;
    nanos_t now = lane->worker->now = host_now();
    struct departure departure;

    if (now - mirror->since > REPLY_DEADLINE) {
        mirror_discard(lane);
        return;
    }
    if (!outlet_is_ready(&lane->outlet, now))
        return;
    outlet_plan(&lane->outlet, frames, count, NULL, now, &departure);
    for (uint16_t i = 0; i < count && !lane->worker->reflector->loopback; i++)
        reflect_stamp(rte_pktmbuf_mtod_offset(frames[i], uint8_t *, mirror->l4s[mirror->first + i]),
                      mirror->sums[mirror->first + i],
                      ntp_from_nanos(departure.times[i] + mirror->step));

    uint16_t sent = outlet_send(&lane->outlet, frames, count, &departure, NO_FLOW, 0);
    mirror->first += sent;
    lane_count(lane, COUNTER_REFLECTED, sent);
    if (departure.missed)
        lane_count(lane, COUNTER_SENT_LATE, sent);
}

void mirror_discard(struct lane *lane)
{
    struct mirror *mirror = &lane->mirror;

    lane_count(lane, COUNTER_NOT_SENT, mirror->count - mirror->first);
    rte_pktmbuf_free_bulk(mirror->frames + mirror->first, mirror->count - mirror->first);
    mirror->first = mirror->count = 0;
}
