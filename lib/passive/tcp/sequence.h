/* Follows the sequence numbers of one direction, and infers loss from them (RFC 8912 10.3.1).
 * Numbers are extended to 64 bits, so that nothing here wraps. */
#pragma once

#include "passive/observation.h"
#include "passive/tcp/segment.h"

/* Sequence numbers [start, end). For a gap, the rest is of the segment that revealed it. */
struct tcp_range {
    int64_t start;
    int64_t end;
    nanos_t time;
    uint32_t tsval;
    bool has_tsval;
};

struct range_list {
    struct tcp_range *items;
    uint32_t count;
    uint32_t capacity;
};

/* All zeros has seen nothing. */
struct sequence {
    bool started;
    bool has_data; /* some segment took up sequence numbers */
    bool window_closed;
    bool after_stray;
    uint32_t stray_seq;
    int64_t next; /* "next expected" of RFC 4737 3 */
    int64_t acked;
    nanos_t acked_at;
    nanos_t hole_reported_at;      /* by the latest duplicate ACK or SACK */
    struct tcp_range before_start; /* what was sent before the first segment seen */
    struct range_list gaps;        /* in ascending order */
    struct range_list repeats;     /* duplicates that the receiver may yet report as unneeded */
    struct sequence_counts counts;
};

enum sequence_event {
    SEQUENCE_NOTHING, /* no data, or a probe */
    SEQUENCE_ADVANCED,
    SEQUENCE_LATE, /* out of order, or a duplicate */
    SEQUENCE_STRAY,
};

/* round_trip is the least delay known for the connection: the window for reordering. */
enum sequence_event sequence_add(struct sequence *sequence, const struct segment *segment,
                                 nanos_t round_trip);

/* Takes a segment of the other direction. True if its ACK advances the window's left edge. */
bool sequence_acknowledge(struct sequence *sequence, const struct segment *segment);

/* Whether a segment that starts here would overlap or precede what has been seen. */
static inline bool sequence_is_behind(const struct sequence *sequence, uint32_t seq)
{
    return sequence->started && serial_difference(seq, (uint32_t)sequence->next) < 0;
}

/* Completes the counts, and frees the lists. */
void sequence_finish(struct sequence *sequence);
