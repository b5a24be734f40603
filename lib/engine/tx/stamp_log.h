/* The send times that a flow's latest packets carry, by sequence number. A path that rewrites
 * addresses leaves those two alone, and no other sender or run has the same pair to the nanosecond.
 *
 * Up to STAMP_LOG_CONTINUOUS_PPS every packet is logged. A faster flow logs one window of packets
 * at its start, and another only when a receiver asks, so that its fast path writes nothing here.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "base/nanos.h"

#define STAMP_LOG_CONTINUOUS_PPS 50000

/* The sending worker writes it, and any worker reads it. A stamp is stored before the port has its
 * packet, and so before any worker can have received that. */
struct stamp_log {
    _Atomic bool on;
    bool continuous;
    uint32_t size;          /* a power of two */
    _Atomic uint32_t begin; /* the numbers from begin up to end have been logged */
    _Atomic uint32_t end;
    _Atomic nanos_t stamps[];
};

/* pps is 0 for as fast as it will go. For free(); NULL when memory is short. */
struct stamp_log *stamp_log_create(double pps, nanos_t tmax, uint32_t first_seq);

static inline bool stamp_log_is_on(const struct stamp_log *log)
{
    return atomic_load_explicit(&log->on, memory_order_relaxed);
}

/* While it is on: the sender is about to stamp `count` packets, numbered from seq. */
void stamp_log_reserve(struct stamp_log *log, uint32_t seq, unsigned count);

static inline void stamp_log_put(struct stamp_log *log, uint32_t seq, nanos_t stamp)
{
    atomic_store_explicit(&log->stamps[seq & (log->size - 1)], stamp, memory_order_relaxed);
}

enum stamp_verdict { STAMP_OURS, STAMP_NOT_OURS, STAMP_NOT_LOGGED };

enum stamp_verdict stamp_log_check(const struct stamp_log *log, uint32_t seq, nanos_t stamp);

/* For a receiver that has met a packet which is not logged: opens another window, unless the packet
 * is older than the last one. */
void stamp_log_ask(struct stamp_log *log, uint32_t seq);
