/* One TCP connection as a point on its path sees it. */
#pragma once

#include "passive/observation.h"
#include "passive/tcp/dedup.h"
#include "passive/tcp/rtd.h"
#include "passive/tcp/sequence.h"

struct tcp_flow {
    struct rtd rtd; /* to this direction's receiver and back */
    struct sequence sequence;
    struct delay_summary timed;       /* the delays of its data */
    struct delay_summary uncomposed;  /* those for which the other RTD is not yet known */
    struct delay_summary round_trips; /* the rest, each with the other RTD added */
    uint64_t packets;
    uint64_t copies;
    nanos_t syn_time; /* NANOS_UNDEFINED if its SYN was not seen, or seen twice */
    nanos_t fin_time; /* NANOS_UNDEFINED unless its FIN came bare, once and in order */
    uint32_t initial_seq;
    uint32_t fin_end;
    uint8_t ttl;
    bool has_syn;
    bool syn_answered;
    bool has_fin;
    bool fin_acked;
};

struct tcp_connection {
    uint8_t addresses[2][16]; /* the sender of each direction */
    uint16_t ports[2];
    uint8_t version;
    bool mid_stream;
    bool established; /* the client has sent more than its SYN */
    bool has_timestamps;
    enum tcp_ending ending;
    unsigned disqualifiers;
    nanos_t t0;
    nanos_t tf;
    nanos_t established_at;
    struct tcp_flow flows[2];
};

/* Sets the roles from the first segment, which must then be added like any other. */
void connection_init(struct tcp_connection *connection, const struct segment *first);

/* False if the segment has other addresses or ports. */
bool connection_matches(const struct tcp_connection *connection, const struct segment *segment,
                        enum tcp_direction *direction);

/* Whether a segment that is the same as an earlier one is that one again, not sent anew. */
bool connection_is_capture_duplicate(const struct tcp_connection *connection,
                                     enum tcp_direction direction, const struct segment *segment,
                                     const struct sighting *earlier);

/* Whether the segment opens another connection with the same addresses and ports. */
bool connection_is_superseded(const struct tcp_connection *connection, enum tcp_direction direction,
                              const struct segment *segment);

void connection_add(struct tcp_connection *connection, enum tcp_direction direction,
                    const struct segment *segment);

/* Fills in all but the number, and frees what the connection holds. */
void connection_finish(struct tcp_connection *connection, struct observation *observation);
