#include "port/sim/far_end.h"

#include <string.h>

#include "packet/icmp.h"
#include "packet/neighbour.h"
#include "packet/query/dns.h"
#include "packet/twamp/reflect_plain.h"

#define SESSION_PROBES 16

static const struct mac_address far_mac = {{2, 0, 0, 0, 0, 0xfe}};

static uint64_t session_key(const struct frame_view *view)
{
    const uint8_t *addresses = frame_addresses(view);
    uint64_t key = random_seeded(raw32(view->data + view->l4), 0).state;

    for (unsigned at = 0; at < 2 * frame_address_size(view); at += sizeof(uint64_t))
        key = random_seeded(key, raw64(addresses + at)).state;
    for (unsigned at = ETHER_TYPE; at < view->tags_end; at += TAG_SIZE)
        key = random_seeded(key, raw32(view->data + at)).state;
    return key;
}

static struct far_session *find_session(struct far_end *far, uint64_t key)
{
    struct far_session *idlest = &far->sessions[key % FAR_END_SESSIONS];

    for (unsigned i = 0; i < SESSION_PROBES; i++) {
        struct far_session *session = &far->sessions[(key + i) % FAR_END_SESSIONS];

        if (session->key == key)
            return session;
        if (session->last_seen < idlest->last_seen)
            idlest = session;
    }
    *idlest = (struct far_session){.key = key};
    return idlest;
}

/* A later packet whose number is no higher begins a new test on the same addresses and ports. */
static uint32_t next_number(struct far_end *far, const struct frame_view *view, nanos_t now)
{
    const uint8_t *payload = view->data + view->l4 + UDP_SIZE;
    struct far_session *session = find_session(far, session_key(view));
    uint32_t seq = get32(payload + TWAMP_SEQ);
    uint64_t stamp = get64(payload + TWAMP_STAMP);

    if (session->last_seen == 0 || (int64_t)(stamp - session->last_stamp) > 0) {
        if ((int32_t)(seq - session->last_seq) <= 0)
            session->next_seq = 0;
        session->last_seq = seq;
        session->last_stamp = stamp;
    }
    session->last_seen = now;
    return session->next_seq++;
}

static void restart_if_due(struct far_end *far, const struct sim_path *back, nanos_t now)
{
    struct sim_window after = {back->link->far.restart, NANOS_NEVER};

    if (after.from == 0 || far->restarted || !path_in_window(back, after, now))
        return;
    memset(far->sessions, 0, sizeof far->sessions);
    far->restarted = true;
}

static nanos_t read_clock(const struct sim_far_options *options, nanos_t now)
{
    nanos_t time = now + options->offset;

    return options->tick ? time - time % options->tick : time;
}

static uint16_t error_estimate(const struct sim_far_options *options)
{
    nanos_t error = options->error + options->tick;

    if (error == 0)
        error = options->unsynchronized ? NANOS_UNDEFINED : 1;
    return estimate_encode(error, !options->unsynchronized);
}

static void reflect(struct far_end *far, struct frame_view *view, nanos_t received,
                    struct sim_path *back)
{
    const struct sim_far_options *options = &back->link->far;
    uint32_t seq = options->stateless ? get32(view->data + view->l4 + UDP_SIZE + TWAMP_SEQ)
                                      : next_number(far, view, received);
    uint64_t sum =
        reflect_prepare(view, seq, read_clock(options, received), error_estimate(options));
    nanos_t departure = path_depart(back, received + options->hold, view->length);

    reflect_stamp(view->data + view->l4, sum, ntp_from_nanos(read_clock(options, departure)));
    path_send(back, view->data, view->length, departure);
}

static void send_back(struct sim_path *back, uint8_t *data, uint16_t length, nanos_t time)
{
    path_send(back, data, length, path_depart(back, time, length));
}

static void answer_frame(struct far_end *far, const struct sim_frame *packet, struct sim_path *back)
{
    uint8_t *data = memcpy(far->frame + TAG_SIZE, packet->data, packet->length);
    nanos_t received = sim_frame_seen_at(packet);
    /* A far end that takes no stamps has no stamp error to add to the path. */
    nanos_t ready = packet->arrival + back->link->far.hold;
    struct neighbour_message message;
    struct frame_view view;
    enum frame_kind kind = frame_parse(data, packet->length, &view);

    if (!packet->is_test) {
        uint8_t answer[NEIGHBOUR_MAX_LENGTH];

        if (neighbour_parse(kind, &view, &message) && message.is_question)
            send_back(back, answer, neighbour_write_answer(answer, &view, &message, &far_mac),
                      ready);
    } else if (icmp_answer_echo(&view) || (far->kind == PEER_REFLECTOR && dns_answer(&view))) {
        send_back(back, data, view.length, ready);
    } else if (view.protocol != IPPROTO_UDP || !frame_l4_is_whole(&view)) {
        return;
    } else if (far->kind == PEER_LOOPBACK) {
        reflect_loopback(&view);
        send_back(back, data, view.length, ready);
    } else if (reflect_is_request(&view) && frame_l4_checksum_ok(&view)) {
        restart_if_due(far, back, packet->arrival);
        reflect(far, &view, received, back);
    }
}

void far_end_answer(struct far_end *far, const struct sim_frame *packet, struct sim_path *back)
{
    back->answering = packet;
    answer_frame(far, packet, back);
    back->answering = NULL;
}
