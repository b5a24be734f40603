/* The delay from the observation point to one host and back: RTD_fwd or RTD_rev of RFC 8912
 * 10.3.1. Data is matched with its ACK, and a pure ACK with the echo of its timestamp. */
#pragma once

#include "passive/observation.h"
#include "passive/tcp/segment.h"

/* No TCP waits this long for an answer: the capture's clock has jumped. */
#define MAX_DELAY (3600 * SECOND)

/* A sequence number or timestamp on its way to the host, and when it passed. */
struct rtd_mark {
    nanos_t time;
    nanos_t other_half; /* the delay that the same segment ended, or NANOS_UNDEFINED */
    uint32_t value;
};

struct mark_queue {
    struct rtd_mark *items;
    uint32_t head; /* head and tail run freely */
    uint32_t tail;
    uint32_t capacity; /* zero or a power of two */
};

struct rtd {
    struct mark_queue data;
    struct mark_queue stamps;
    bool has_tsval;
    bool has_timed_data;
    bool
        retracted; /* the sample was of an idle host, and has started again; the caller clears it */
    uint32_t newest_tsval;
    nanos_t handshake; /* these three are NANOS_UNDEFINED until measured */
    nanos_t least;     /* of the sample */
    nanos_t current;   /* what the other half is composed with */
    uint64_t negative;
    struct delay_summary sample;
};

void rtd_init(struct rtd *half);

/* Frees the queues. They start again empty. */
void rtd_release(struct rtd *half);

/* answer - question, or NANOS_UNDEFINED if that cannot be a delay. */
nanos_t rtd_interval(struct rtd *half, nanos_t question, nanos_t answer);

/* Segments on their way to the host: every one, and besides, those that bring new data. */
void rtd_sent(struct rtd *half, const struct segment *segment);
void rtd_sent_data(struct rtd *half, const struct segment *segment, nanos_t other_half);

/* After a late segment, an ACK no longer says which segment caused it (Karn's rule). */
void rtd_forget_data(struct rtd *half);

/* The other half was retracted, so no waiting segment may be composed with it. */
void rtd_unpair(struct rtd *half);

/* Segments from the host, which return the delay that they give, or NANOS_UNDEFINED. The first
 * takes one whose ACK advances, and sets other_half to what its data was sent with. */
nanos_t rtd_acknowledged(struct rtd *half, const struct segment *segment, nanos_t *other_half);
nanos_t rtd_echoed(struct rtd *half, const struct segment *segment);

/* A bare FIN and its ACK. Like an echo, that may have waited for the application. */
void rtd_closed(struct rtd *half, nanos_t fin, nanos_t ack);

/* Whether there is nothing but echoes to check an echo against, so that all may have waited. */
static inline bool rtd_is_unchecked(const struct rtd *half)
{
    return half->handshake == NANOS_UNDEFINED && !half->has_timed_data;
}

/* The least delay known, the handshake's included, or NANOS_UNDEFINED. */
static inline nanos_t rtd_floor(const struct rtd *half)
{
    if (half->least == NANOS_UNDEFINED ||
        (half->handshake != NANOS_UNDEFINED && half->handshake < half->least))
        return half->handshake;
    return half->least;
}
