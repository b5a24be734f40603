/* Records: what workers tell the stats lcores, in units of 16 bytes.
 *
 *   worker                          one single-producer ring          stats lcore
 *   recorder.units[] --flush-->     for each stats lcore      --->    reads in place
 *
 *   ... | SENT | ARRIVAL detail | REPLY detail reflector | SENT | TICK | ...
 *        1 unit      2 units             3 units          1 unit 1 unit
 *
 * A record is a head and the units that its kind lists below. It goes to the ring of its flow,
 * index % shards; a tick goes to every ring. A flush enqueues whole records only.
 *
 * Cache lines that cross between cores are the main cost of a packet, so packets that share their
 * stamps share a record, and records cross in batches. */
#pragma once

#include <rte_ring.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "base/nanos.h"
#include "settings/settings.h"

#define RECORD_RING_UNITS (1U << 19)

enum record_kind {
    RECORD_TICK,           /* head: all that this worker saw before `time` has been recorded */
    RECORD_SENT,           /* head */
    RECORD_QUERY_ID,       /* head, whose `time` holds the ID of DNS query `seq` */
    RECORD_ARRIVAL,        /* head, detail */
    RECORD_REPLY,          /* head, detail, reflector */
    RECORD_ICMP_ERROR,     /* head, icmp_error, address */
    RECORD_EXTENDED_REPLY, /* head, detail, reflector, struct reply_tlvs */
};

#define RECORD_REPLY_UNITS 3
#define RECORD_MAX_UNITS 8

static inline unsigned record_units(enum record_kind kind)
{
    if (kind <= RECORD_ARRIVAL)
        return kind < RECORD_ARRIVAL ? 1 : 2;
    return kind == RECORD_EXTENDED_REPLY ? RECORD_MAX_UNITS : RECORD_REPLY_UNITS;
}

struct record_head {
    uint8_t kind : 6;
    uint8_t untimed : 1;
    uint8_t has_sender_ttl : 1;
    union {
        uint8_t count;      /* packets, with consecutive numbers */
        uint8_t sender_ttl; /* in a RECORD_REPLY, which is always for one packet */
    };
    uint16_t flow;
    uint32_t seq;
    nanos_t time;
};

union record_unit {
    struct record_head head;
    struct {
        uint64_t claimed; /* our send stamp as the packets carry it, in NTP form */
        union {
            uint32_t reflector_seq;
            struct { /* of a DNS reply */
                uint8_t rcode;
                bool truncated;
            };
        };
        uint16_t estimate; /* the reflector's */
        uint8_t ttl;
        uint8_t tos;
    } detail;
    struct {
        uint64_t received;
        uint64_t sent;
    } reflector;
    struct {
        uint32_t mtu;
        uint8_t type;
        uint8_t code;
    } icmp_error;
    uint8_t address[16];
};

_Static_assert(sizeof(union record_unit) == 16, "a record unit is 16 bytes");

/* The first four bytes of a head. Setting its bit fields one by one would stall the next load. */
static inline uint32_t record_tag(enum record_kind kind, uint16_t flow, uint8_t count)
{
    struct record_head head = {.kind = kind, .count = count, .flow = flow};
    uint32_t tag;

    memcpy(&tag, &head, sizeof(tag));
    return tag;
}

static inline void record_put(union record_unit *unit, uint32_t tag, uint32_t seq, nanos_t time)
{
    memcpy(unit, &tag, sizeof(tag));
    unit->head.seq = seq;
    unit->head.time = time;
}

#define RECORDER_UNITS 4096

/* A worker's end of its rings, one to each stats lcore. The worker checks `room` before it does
 * anything that it would have to record, so no record is ever dropped. */
struct recorder {
    struct rte_ring *rings[SETTINGS_MAX_STATS_LCORES];
    unsigned ring_count;
    unsigned shards; /* rings in use: a flow's records go to its index modulo this */
    struct shard_buffer *buffers;
    unsigned count;
    unsigned room; /* in the fullest ring when last seen; it can only have grown */
    _Alignas(RTE_CACHE_LINE_SIZE) union record_unit units[RECORDER_UNITS];
};

/* For a zeroed struct. Call recorder_free() whatever the outcome. */
int recorder_init(struct recorder *recorder, unsigned rings, int numa_node, struct error *err);
void recorder_free(struct recorder *recorder);

/* Reads the rings, to bring `room` up to date. */
void recorder_update_room(struct recorder *recorder);
void recorder_flush(struct recorder *recorder);

static inline union record_unit *recorder_add(struct recorder *recorder, struct record_head head)
{
    union record_unit *units = &recorder->units[recorder->count];

    recorder->count += record_units(head.kind);
    units->head = head;
    return units;
}
