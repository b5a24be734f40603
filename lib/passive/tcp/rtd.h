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
    nanos_t other_rtd; /* the delay that the same segment ended, or NANOS_UNDEFINED */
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
    nanos_t handshake; /* handshake, least and current are NANOS_UNDEFINED until measured */
    nanos_t least;     /* of the sample */
    nanos_t current;   /* what is added to the other direction's RTD to give RTDelay */
    uint64_t negative;
    struct delay_summary sample;
};

void rtd_init(struct rtd *rtd);

/* Frees the queues. They start again empty. */
void rtd_release(struct rtd *rtd);

/* answer - question, or NANOS_UNDEFINED if that cannot be a delay. */
nanos_t rtd_interval(struct rtd *rtd, nanos_t question, nanos_t answer);

/* Segments on their way to the host: every one, and besides, those that bring new data. */
void rtd_sent(struct rtd *rtd, const struct segment *segment);
void rtd_sent_data(struct rtd *rtd, const struct segment *segment, nanos_t other_rtd);

/* After a late segment, an ACK no longer says which segment caused it (Karn's rule). */
void rtd_forget_data(struct rtd *rtd);

/* The other direction's RTD was retracted, so no waiting segment may be composed with it. */
void rtd_unpair(struct rtd *rtd);

/* Segments from the host, which return the delay that they give, or NANOS_UNDEFINED.
 * rtd_acknowledged() takes one whose ACK advances, and sets other_rtd to what its data was sent
 * with. */
nanos_t rtd_acknowledged(struct rtd *rtd, const struct segment *segment, nanos_t *other_rtd);
nanos_t rtd_echoed(struct rtd *rtd, const struct segment *segment);

/* A bare FIN and its ACK. Like an echo, that may have waited for the application. */
void rtd_closed(struct rtd *rtd, nanos_t fin, nanos_t ack);

/* Whether there is nothing but echoes to check an echo against, so that all may have waited. */
static inline bool rtd_is_unchecked(const struct rtd *rtd)
{
    return rtd->handshake == NANOS_UNDEFINED && !rtd->has_timed_data;
}

/* The least delay known, the handshake's included, or NANOS_UNDEFINED. */
static inline nanos_t rtd_floor(const struct rtd *rtd)
{
    if (rtd->least == NANOS_UNDEFINED ||
        (rtd->handshake != NANOS_UNDEFINED && rtd->handshake < rtd->least))
        return rtd->handshake;
    return rtd->least;
}
