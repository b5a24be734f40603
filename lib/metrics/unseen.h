/* What a meter knows of the packets that it could not time, or whose fate it could not be sure of.
 * result/range/ turns this into the range in which each true figure lies. */
#pragma once

#include "metrics/span.h"

/* Delays that are known only to lie between two bounds, before the systematic error comes off. */
struct delay_bounds {
    uint64_t count;
    nanos_t low; /* the least lower bound, and the greatest upper one */
    nanos_t high;
    double high_sum; /* of the upper bounds */
};

#define MARGIN_OCTAVES 64

/* Packets by how far their delay, as measured, was from Tmax: octaves[i] has those with a margin
 * below 2^i ns. A stamp error beyond its margin would change a packet's fate. */
struct tmax_margins {
    uint64_t octaves[MARGIN_OCTAVES];
};

struct unseen {
    struct delay_bounds unstamped;  /* received; the times at which software handled it bound it */
    struct delay_bounds unanswered; /* a request whose reply was lost, by the replies around it */
    struct tmax_margins lost;       /* counted as lost, but may have been in time */
    struct tmax_margins received;   /* counted as received, but may have been late */

    /* Round trip: requests without a reply, to which the tester listened for less than 2 Tmax. Each
     * direction may yet have been within Tmax. */
    uint64_t cut_off;
    /* Forward: reflector numbers that fitted no request in their place, or none at all. */
    uint64_t displaced;
    uint64_t surplus;
    /* Forward: at most this many of the lost requests may have had a number beyond those that were
     * seen, by changing places with others at either end of the stream. */
    uint64_t near_the_ends;

    /* The first and the last arrival within Tmax, by the clock that stamped them; 0 before any. */
    nanos_t first_arrival;
    nanos_t last_arrival;
};

static inline void unseen_add_arrival(struct unseen *unseen, nanos_t time)
{
    if (time == NANOS_UNDEFINED || time == 0)
        return;
    if (unseen->first_arrival == 0 || time < unseen->first_arrival)
        unseen->first_arrival = time;
    if (unseen->last_arrival == 0 || time > unseen->last_arrival)
        unseen->last_arrival = time;
}

static inline void delay_bounds_merge(struct delay_bounds *into, const struct delay_bounds *from)
{
    if (from->count == 0)
        return;
    if (into->count == 0 || from->low < into->low)
        into->low = from->low;
    if (into->count == 0 || from->high > into->high)
        into->high = from->high;
    into->count += from->count;
    into->high_sum += from->high_sum;
}

/* Packets with an undefined bound are left out, and so count as wholly unknown. */
static inline void delay_bounds_add(struct delay_bounds *bounds, nanos_t low, nanos_t high,
                                    uint64_t count)
{
    if (low != NANOS_UNDEFINED && high != NANOS_UNDEFINED)
        delay_bounds_merge(bounds,
                           &(struct delay_bounds){count, low, high, (double)high * (double)count});
}

/* A margin that is undefined or negative counts as none. */
static inline void tmax_margins_add(struct tmax_margins *margins, nanos_t margin, uint64_t count)
{
    margins->octaves[margin > 0 ? 64 - __builtin_clzll((uint64_t)margin) : 0] += count;
}

/* No fewer than those whose margin is at most `error`, which may be infinite. */
static inline uint64_t tmax_margins_within(const struct tmax_margins *margins, double error)
{
    uint64_t count = margins->octaves[0];

    for (unsigned i = 1; i < MARGIN_OCTAVES && (double)((uint64_t)1 << (i - 1)) <= error; i++)
        count += margins->octaves[i];
    return count;
}

static inline void unseen_merge(struct unseen *into, const struct unseen *from)
{
    delay_bounds_merge(&into->unstamped, &from->unstamped);
    delay_bounds_merge(&into->unanswered, &from->unanswered);
    for (unsigned i = 0; i < MARGIN_OCTAVES; i++) {
        into->lost.octaves[i] += from->lost.octaves[i];
        into->received.octaves[i] += from->received.octaves[i];
    }
    into->cut_off += from->cut_off;
    into->displaced += from->displaced;
    into->surplus += from->surplus;
    into->near_the_ends += from->near_the_ends;
    unseen_add_arrival(into, from->first_arrival);
    unseen_add_arrival(into, from->last_arrival);
}
