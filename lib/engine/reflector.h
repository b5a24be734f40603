/* Answers TWAMP Light and STAMP test packets on a worker's lanes. */
#pragma once

#include "engine/responder.h"
#include "packet/known.h"
#include "port/port.h"

struct burst;
struct lane;

#define REFLECTOR_MAX_ADDRESSES 48

/* Which packets to answer. Workers only read it. */
struct reflector {
    struct reflector_settings settings;
    bool loopback; /* only swap addresses */
    struct mac_address mac;
    /* Our own, with their subnets so that a subnet's broadcast address is known for one. */
    struct ip_prefix addresses[REFLECTOR_MAX_ADDRESSES];
    unsigned address_count;
    bool any_address; /* the link has only two ends, so all that arrives is for us */
    struct responder responder;
};

bool reflector_owns(const struct reflector *reflector, const struct ip_address *address);
bool reflector_allows(const struct reflector *reflector, const struct ip_address *address);

/* The last request, if it had a plain answer. One with the same headers is allowed as that was. */
struct precedent {
    struct known_headers request;
    struct known_headers reply;
    struct session *session; /* NULL for a stateless reflector */
    uint8_t ttl;
};

/* One lane's share of the work. A sender's packets all come by one queue, so each lane has its
 * own sessions. */
struct mirror {
    struct sessions *sessions;
    const struct grants *grants; /* or NULL */
    struct precedent precedent;
    /* Replies that the port has yet to take. */
    struct rte_mbuf *frames[PORT_MAX_BURST];
    uint64_t sums[PORT_MAX_BURST];
    uint16_t l4s[PORT_MAX_BURST];
    uint16_t first;
    uint16_t count;
    nanos_t since;
    nanos_t step;     /* the one that their receive stamps were given */
    uint32_t pending; /* a bit for each reply that is responder_send()'s */
    struct pending_answer answers[PORT_MAX_BURST];
};

/* The session of a request, whose send time is `stamp`. NULL if it is answered without state. */
struct session *mirror_session(struct lane *lane, const struct frame_view *view, uint16_t ssid,
                               uint64_t stamp, nanos_t now);

/* Takes over the burst's frames. The mirror must not be backed up. */
void mirror_receive(struct lane *lane, struct burst *burst);

static inline bool mirror_is_backed_up(const struct mirror *mirror)
{
    return mirror->first < mirror->count;
}

/* Call it when the rules for answering change. */
static inline void mirror_forget(struct mirror *mirror)
{
    mirror->precedent.request.valid = false;
}

/* Offers the waiting replies to the port again, with fresh stamps. */
void mirror_send(struct lane *lane);
void mirror_discard(struct lane *lane);
