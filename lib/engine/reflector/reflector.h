/* Answers TWAMP Light and STAMP test packets on a worker's queues. */
#pragma once

#include "engine/reflector/extended_reply.h"
#include "packet/header_cache.h"
#include "port/port.h"

#define REFLECTOR_MAX_ADDRESSES 48
#define REFLECTOR_MAX_OTHERS 64

/* Which packets to answer. Workers only read it. */
struct reflector {
    struct reflector_settings settings;
    bool loopback; /* only swap addresses */
    struct mac_address mac;
    /* Our addresses, with prefix lengths so that a subnet's broadcast address can be recognised. */
    struct ip_prefix addresses[REFLECTOR_MAX_ADDRESSES];
    unsigned address_count;
    /* The addresses of the host's other interfaces, which the kernel would take on this one too. */
    struct ip_address others[REFLECTOR_MAX_OTHERS];
    unsigned other_count;
    struct return_routes *return_routes; /* NULL where replies go back the way that requests came */
    struct rte_ring *incidents;          /* see incident.h; or NULL */
    bool any_address; /* the link has only two ends, so all that arrives is for us */
    struct extended_reply extended_reply;
};

bool reflector_owns(const struct reflector *reflector, const struct ip_address *address);
bool reflector_has_other(const struct reflector *reflector, const struct ip_address *address);
bool reflector_allows(const struct reflector *reflector, const struct ip_address *address);

/* The last request, if it had a plain reply. A request with the same headers needs no checks of its
 * addresses. */
struct request_cache {
    struct header_cache request;
    struct header_cache reply;
    struct reflector_session *session; /* NULL for a stateless reflector */
    uint8_t ttl;
};

/* One queue's reflector. A sender's packets all come by one queue, so each queue has its own
 * sessions. */
struct reflector_queue {
    struct sessions *sessions;
    const struct control_sessions *control_sessions; /* or NULL */
    struct request_cache request_cache;
    /* Replies that the port has yet to take. */
    struct rte_mbuf *frames[PORT_MAX_BURST];
    uint64_t sums[PORT_MAX_BURST];
    uint16_t l4s[PORT_MAX_BURST];
    unsigned routes_generation; /* of reflector.return_routes, when the cache was last cleared */
    uint16_t first;
    uint16_t count;
    nanos_t since;    /* when their requests were received */
    nanos_t step;     /* shared_clock.step, as added to their receive stamps */
    uint32_t pending; /* a bit for each reply that is extended_reply_send()'s */
    struct pending_reply pending_replies[PORT_MAX_BURST];
};

/* The session of a request, whose send time is `stamp`. NULL if it is answered without state. */
struct reflector_session *reflector_queue_session(struct queue_ctx *ctx,
                                                  const struct frame_view *view, uint16_t ssid,
                                                  uint64_t stamp, nanos_t now);

/* Takes over the burst's frames. No earlier reply may still be waiting. */
void reflector_queue_receive(struct queue_ctx *ctx, struct burst *burst);

static inline bool reflector_queue_is_backed_up(const struct reflector_queue *rq)
{
    return rq->first < rq->count;
}

/* Call it when the rules for answering change. */
static inline void reflector_queue_clear_cache(struct reflector_queue *rq)
{
    rq->request_cache.request.valid = false;
}

/* Offers the waiting replies to the port again, with fresh stamps. */
void reflector_queue_send(struct queue_ctx *ctx);
void reflector_queue_discard(struct queue_ctx *ctx);
