/* What was found out about one connection (RFC 8912 section 10). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/address.h"
#include "base/nanos.h"

/* Forward is the direction of the SYN: from the client (host A) to the server (host B). */
enum tcp_direction { FORWARD, REVERSE };

/* All zeros is an empty sample, whose min and max mean nothing. */
struct delay_summary {
    __int128 sum;
    uint64_t count;
    nanos_t min;
    nanos_t max;
};

/* Counts of segments, except where named as bytes. */
struct sequence_counts {
    uint64_t payload_bytes; /* retransmissions included */
    uint64_t out_of_order;  /* filled a gap */
    uint64_t reordered;     /* of those, the ones that were only overtaken */
    uint64_t duplicates;    /* overlapped what had been seen */
    uint64_t spurious;      /* of those, the ones that the receiver reported as unneeded */
    uint64_t unseen_bytes;  /* acknowledged by the receiver, but never seen here */
    uint64_t strays;        /* far outside the connection's sequence numbers, and ignored */
};

struct direction_observation {
    /* From the observation point to this direction's receiver and back: RTD_fwd or RTD_rev. */
    struct delay_summary delay;
    nanos_t handshake;
    uint64_t packets;
    uint64_t copies; /* shown twice by the capture, and ignored */
    struct sequence_counts sequence;
    uint8_t ttl; /* of its first packet */
};

enum tcp_ending {
    ENDING_OPEN,
    ENDING_FIN,
    ENDING_RESET,
    ENDING_IDLE,
    ENDING_REUSED,
    ENDING_EVICTED
};

/* Ways to fall outside the traffic filter of RFC 8912 10.2.2. Its IPv6 hop limit of 255 is not
 * among them: 10.3.5 leaves that to run time, and no packet keeps it past a router. */
enum disqualifier {
    UNQUALIFIED_DSCP = 1 << 0,
    UNQUALIFIED_NO_TIMESTAMPS = 1 << 1,
    UNQUALIFIED_OPTIONS_CUT = 1 << 2,
    UNQUALIFIED_FLOW_LABEL = 1 << 3,
    UNQUALIFIED_EXTENSION_HEADERS = 1 << 4,
    UNQUALIFIED_ONE_DIRECTION = 1 << 5,
};

struct observation {
    struct delay_summary delay; /* RTDelay */
    struct direction_observation directions[2];
    uint64_t number; /* connections count from 0, in the order of their first packets */
    nanos_t t0;
    nanos_t tf;
    nanos_t handshake;        /* RTDelay_HS, or NANOS_UNDEFINED */
    uint64_t negative_delays; /* left out: the capture has the answer before the question */
    /* The sender of each direction. Without a SYN, the lower port is taken for the server's. */
    struct ip_address addresses[2];
    uint16_t ports[2];
    bool mid_stream;
    bool delay_uses_handshake;   /* for an RTD that nothing else measured; so it is no RTDelay */
    bool delay_may_include_idle; /* an RTD has neither a handshake nor data to check its echoes */
    enum tcp_ending ending;
    unsigned disqualifiers;
};

static inline void delay_summary_add(struct delay_summary *summary, nanos_t delay)
{
    if (summary->count == 0 || delay < summary->min)
        summary->min = delay;
    if (summary->count == 0 || delay > summary->max)
        summary->max = delay;
    summary->sum += delay;
    summary->count++;
}

/* To the nearest nanosecond. */
static inline nanos_t delay_summary_mean(const struct delay_summary *summary)
{
    if (summary->count == 0)
        return NANOS_UNDEFINED;
    return (nanos_t)((summary->sum + summary->count / 2) / summary->count);
}

/* RTL_fwd or RTL_rev. */
static inline uint64_t sequence_loss(const struct sequence_counts *counts)
{
    return counts->out_of_order - counts->reordered + counts->duplicates - counts->spurious;
}

/* RTLoss, which is defined only if both directions were seen. */
static inline bool observation_loss(const struct observation *observation, uint64_t *loss)
{
    *loss = sequence_loss(&observation->directions[FORWARD].sequence) +
            sequence_loss(&observation->directions[REVERSE].sequence);
    return !(observation->disqualifiers & UNQUALIFIED_ONE_DIRECTION);
}
