/* A named counter for everything that the engine discards or gets wrong. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#define COUNTERS(X)                                                                                \
    X(FOREIGN, foreign)                 /* frames that belong to no stream of this run */          \
    X(FRAGMENTS, fragments)             /* IP fragments, which are not standard-formed */          \
    X(CONTROL_FRAMES, control_frames)   /* ARP, neighbour discovery and the like */                \
    X(CONTROL_DROPPED, control_dropped) /* control frames that the ring had no room for */         \
    X(NO_BUFFER, no_buffer)             /* bursts put off for want of an mbuf */                   \
    X(RING_FULL, record_ring_full)      /* times that the stats lcore held the sender back */      \
    X(ANSWERS_DROPPED, answers_dropped) /* query replies that the ring had no room for */          \
    X(REFLECTED, reflected)                                                                        \
    X(MALFORMED, malformed)             /* requests that are too short or have a bad checksum */   \
    X(NOT_ALLOWED, not_allowed)         /* from outside the allow-list */                          \
    X(BAD_SOURCE, bad_source)           /* from a broadcast or multicast address, or our own */    \
    X(OWN_REPLIES, own_replies)         /* our replies, sent back by another reflector */          \
    X(NOT_AUTHENTIC, not_authentic)     /* requests that failed authentication */                  \
    X(UNKNOWN_SESSION, unknown_session) /* of no started session, or with another SSID */          \
    X(TLVS_REJECTED, tlvs_rejected)     /* answered, but their TLVs failed authentication */       \
    X(SESSIONS, sessions)               /* sessions begun */                                       \
    X(NO_SESSION, no_session)           /* answered without state, since the table was full */     \
    X(NOT_SENT, replies_not_sent)       /* the port would not take them */                         \
    X(SENT_LATE, replies_sent_late)     /* after the scheduled time that they carry */

enum counter {
#define AS_ENUMERATOR(id, name) COUNTER_##id,
    COUNTERS(AS_ENUMERATOR)
#undef AS_ENUMERATOR
        COUNTER_COUNT
};

/* This counter and all later ones are the reflector's. */
#define COUNTER_FIRST_OF_REFLECTOR COUNTER_REFLECTED

const char *counter_name(enum counter counter);

/* One thread writes a counter and any may read it, so it needs no locked instruction. */
static inline void counter_add(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

/* Adds 1 to a counter that several workers write. */
static inline void counter_add_shared(_Atomic uint64_t *counter)
{
    atomic_fetch_add_explicit(counter, 1, memory_order_relaxed);
}
