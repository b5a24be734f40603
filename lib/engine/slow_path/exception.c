#include "engine/slow_path/exception.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "packet/probe.h"

#define MAX_PEERS 1024
#define MAX_OWN_ADDRESSES SETTINGS_MAX_STREAMS
#define LINK_HEADER_ROOM 64
#define PACKET_ROOM 1500
#define PACKETS_PER_POLL 32

#define TCP_SIZE 20
#define TCP_CHECKSUM 16

/* How to reach one address from one of ours. */
struct peer_link {
    struct ip_address own;
    struct ip_address remote;
    uint8_t header[LINK_HEADER_ROOM];
    uint16_t header_size;
    uint64_t used;
};

struct exception {
    struct neighbours *neighbours;
    struct tun tun;
    uint16_t listen_port;
    struct ip_address own[MAX_OWN_ADDRESSES];
    unsigned own_count;
    struct peer_link peers[MAX_PEERS];
    unsigned peer_count;
    uint64_t uses;
};

struct exception *exception_open(struct neighbours *neighbours, uint16_t listen_port,
                                 struct error *err)
{
    struct exception *exception = calloc(1, sizeof(*exception));

    if (!exception) {
        error_no_memory(err);
        return NULL;
    }
    if (tun_open(&exception->tun, err)) {
        free(exception);
        return NULL;
    }
    exception->neighbours = neighbours;
    exception->listen_port = listen_port;
    neighbours->exception = exception;
    atomic_store_explicit(&neighbours->wants_tcp, true, memory_order_relaxed);
    return exception;
}

void exception_close(struct exception *exception)
{
    if (!exception)
        return;
    atomic_store_explicit(&exception->neighbours->wants_tcp, false, memory_order_relaxed);
    exception->neighbours->exception = NULL;
    tun_close(&exception->tun);
    free(exception);
}

const struct tun *exception_tun(const struct exception *exception)
{
    return &exception->tun;
}

static int add_own_address(struct exception *exception, const struct ip_address *address,
                           struct error *err)
{
    for (unsigned i = 0; i < exception->own_count; i++)
        if (ip_address_equal(&exception->own[i], address))
            return 0;
    if (exception->own_count == MAX_OWN_ADDRESSES)
        return error_no_memory(err);
    if (tun_add_address(&exception->tun, address, err))
        return -1;
    exception->own[exception->own_count++] = *address;
    return 0;
}

static struct peer_link *find_peer(struct exception *exception, const struct ip_address *own,
                                   const struct ip_address *remote)
{
    for (unsigned i = 0; i < exception->peer_count; i++) {
        struct peer_link *peer = &exception->peers[i];

        if (ip_address_equal(&peer->remote, remote) && ip_address_equal(&peer->own, own))
            return peer;
    }
    return NULL;
}

/* A peer that is pushed out is learnt again from its next segment. */
static struct peer_link *free_entry(struct exception *exception)
{
    struct peer_link *oldest = exception->peers;

    if (exception->peer_count < MAX_PEERS)
        return &exception->peers[exception->peer_count++];
    for (unsigned i = 1; i < MAX_PEERS; i++)
        if (exception->peers[i].used < oldest->used)
            oldest = &exception->peers[i];
    return oldest;
}

static struct peer_link *learn_peer(struct exception *exception, const struct ip_address *own,
                                    const struct ip_address *remote, const struct frame_view *view)
{
    struct peer_link *peer = find_peer(exception, own, remote);

    if (!peer)
        peer = free_entry(exception);
    *peer = (struct peer_link){*own, *remote, {0}, view->l3, ++exception->uses};
    memcpy(peer->header, view->data, view->l3);
    return peer;
}

int exception_add_peer(struct exception *exception, const struct frame_route *route,
                       struct error *err)
{
    uint8_t head[PROBE_HEAD_SIZE];
    struct frame_view view = frame_write_headers(head, route, IPPROTO_TCP, TCP_SIZE);

    if (!find_peer(exception, &route->src, &route->dst))
        learn_peer(exception, &route->src, &route->dst, &view);
    return add_own_address(exception, &route->src, err);
}

void exception_move_peer(struct exception *exception, const struct frame_route *route)
{
    struct peer_link *peer = find_peer(exception, &route->src, &route->dst);

    if (peer)
        memcpy(peer->header, &route->dst_mac, sizeof(route->dst_mac));
}

/* A server answers by the way that a segment came, as the reflector does. */
static bool accept_segment(struct exception *exception, const struct frame_view *view,
                           const struct ip_address *own, const struct ip_address *remote)
{
    struct error ignored; /* the client will find no server at that address */

    if (get16(view->data + view->l4 + 2) != exception->listen_port || view->l3 > LINK_HEADER_ROOM ||
        view->data[ETHER_SRC] & 1 || !ip_address_is_unicast(remote) ||
        !ip_address_is_unicast(own) || add_own_address(exception, own, &ignored))
        return false;

    uint8_t *header = learn_peer(exception, own, remote, view)->header;
    memcpy(header, view->data + ETHER_SRC, sizeof(struct mac_address));
    memcpy(header + ETHER_SRC, view->data, sizeof(struct mac_address));
    return true;
}

void exception_deliver(struct exception *exception, const struct frame_view *view,
                       bool checksum_unfinished)
{
    struct ip_address own = frame_dst(view);
    struct ip_address remote = frame_src(view);
    uint8_t *tcp = view->data + view->l4;

    if (view->l4_length < TCP_SIZE ||
        (exception->listen_port ? !accept_segment(exception, view, &own, &remote)
                                : !find_peer(exception, &own, &remote)))
        return;
    if (checksum_unfinished) {
        put_raw16(tcp + TCP_CHECKSUM, 0);
        put_raw16(tcp + TCP_CHECKSUM,
                  (uint16_t)~sum_fold(sum_bytes(frame_pseudo_sum(view), tcp, view->l4_length)));
    }
    /* What the kernel will not take is lost, and TCP sends it again. */
    (void)!write(exception->tun.device, view->data + view->l3,
                 view->l4 - view->l3 + view->l4_length);
}

/* The kernel also sends router solicitations and the like, which are not for the link. */
static void forward(struct exception *exception, uint8_t *packet, uint16_t size)
{
    struct frame_view view;

    memset(packet - ETHER_SIZE, 0, ETHER_SIZE);
    put16(packet - sizeof(uint16_t), packet[0] >> 4 == 4 ? TYPE_IPV4 : TYPE_IPV6);
    if (frame_parse(packet - ETHER_SIZE, ETHER_SIZE + size, &view) != FRAME_IP ||
        view.protocol != IPPROTO_TCP)
        return;

    struct ip_address own = frame_src(&view);
    struct ip_address remote = frame_dst(&view);
    const struct peer_link *peer = find_peer(exception, &own, &remote);
    if (!peer)
        return;
    memcpy(packet - peer->header_size, peer->header, peer->header_size);
    memset(packet + size, 0, MIN_FRAME_LENGTH);
    neighbours_post_copy(exception->neighbours, packet - peer->header_size,
                         RTE_MAX(peer->header_size + size, MIN_FRAME_LENGTH));
}

void exception_poll(struct exception *exception)
{
    uint8_t buffer[LINK_HEADER_ROOM + PACKET_ROOM + MIN_FRAME_LENGTH];
    uint8_t *packet = buffer + LINK_HEADER_ROOM;
    ssize_t size;

    for (unsigned i = 0;
         i < PACKETS_PER_POLL && (size = read(exception->tun.device, packet, PACKET_ROOM)) > 0; i++)
        forward(exception, packet, (uint16_t)size);
}
