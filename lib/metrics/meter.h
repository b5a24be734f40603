/* Turns what happened to one stream's packets into its samples and statistics.
 *
 * A running test and `analyze` both feed a meter, so their figures cannot disagree. Sequence
 * numbers are already extended to 64 bits. One thread uses a meter at a time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/nanos.h"

#define METER_MAX_PERCENTILES 16
#define METER_MAX_THRESHOLDS 8

enum direction { DIRECTION_ONE_WAY, DIRECTION_REVERSE, DIRECTION_ROUND_TRIP, DIRECTION_COUNT };

enum meter_kind {
    METER_ONE_WAY,    /* packets reach this appliance */
    METER_ROUND_TRIP, /* they come back without stamps: a loopback, an echo */
    METER_REFLECTED,  /* they come back with a reflector's stamps: all three directions */
};

/* Which statistics the user asked for. */
struct statistics_wanted {
    double percentiles[METER_MAX_PERCENTILES]; /* in percent, to at most 7 decimals */
    unsigned percentile_count;
    nanos_t thresholds[METER_MAX_THRESHOLDS]; /* for inverse percentiles */
    unsigned threshold_count;
    uint64_t loss_constraint; /* RFC 3357 6.1 delta, or 0 for no noticeable-loss rate */

    /* If above 1, the meter keeps only recent intervals, and a sum of each `roll_up` of them. With
     * keeps_counts it also keeps the packet counts of every one. Not for a meter that is merged. */
    uint32_t roll_up;
    bool keeps_counts;
};

enum singleton_fate {
    SINGLETON_RECEIVED,
    SINGLETON_UNTIMED, /* received, but a stamp is missing */
    SINGLETON_LATE,    /* lost: the first copy came after Tmax */
    SINGLETON_LOST,
    SINGLETON_UNDECIDED, /* the run ended less than Tmax after it left */
    SINGLETON_DUPLICATE, /* a further copy, even one after Tmax, which no figure counts */
};

/* What became of one packet. Times that it does not have are NANOS_UNDEFINED. */
struct singleton {
    enum singleton_fate fate;
    uint64_t seq;
    nanos_t sent;    /* t1; a duplicate's may be the time that it claims, or an estimate */
    nanos_t arrived; /* t4; rough if a stamp is missing */
    /* Before systematic_error, and without the time inside a reflector. Undefined if a stamp is
     * missing, whatever the fate. */
    nanos_t delay;
    uint32_t reflector_seq; /* reflector_*: as in arrival_event, if a reply arrived */
    nanos_t reflector_rx;
    nanos_t reflector_tx;
};

struct meter_config {
    enum meter_kind kind;
    bool stateful; /* the user declares that the reflector numbers its own replies */
    nanos_t tmax;
    nanos_t t0; /* intervals count from here, and a packet is in the one in which it was sent */
    nanos_t interval;    /* or 0 for no intervals */
    nanos_t stamp_slack; /* how far a send time may lie from the stamp in the packet */
    nanos_t systematic_error[DIRECTION_COUNT]; /* taken off every delay */
    struct statistics_wanted wanted;
    size_t memory_limit; /* for one sample's delay counts, then bins widen; 0 takes the default */
    /* How long after Tmax a lost packet is still known as late. 0 takes Tmax, or 3 s if more. */
    nanos_t late_window;
    /* If restricted, only packets sent in [from, to] are in the figures and the singletons. Give
     * the meter the others too: they help to split a reflector's losses. */
    bool restricted;
    nanos_t from;
    nanos_t to;
    /* If set, called once for each packet sent and once for each duplicate. Packets that arrive are
     * reported at once, so in order of arrival; lost ones when late_window has passed. */
    void (*on_singleton)(void *arg, const struct singleton *singleton);
    void *arg;
};

/* Packets with consecutive numbers that left at one time. Each event follows on from the last. */
struct sent_event {
    uint64_t seq;
    nanos_t time;
    uint32_t count;
    bool untimed; /* the stamp is missing: time is only good enough for Tmax and intervals */
};

/* Packets with consecutive numbers and one stamp that arrived at one time. Events come in the
 * order of arrival, each after the sent_event of its packets. */
struct arrival_event {
    uint64_t seq;
    nanos_t time;
    nanos_t claimed; /* the send time that the packets carry, or NANOS_UNDEFINED */
    uint32_t count;  /* 1 for METER_REFLECTED */
    bool untimed;    /* as in sent_event */
    /* Read only for METER_REFLECTED; the times are by the reflector's clock. */
    uint32_t reflector_seq; /* as on the wire */
    nanos_t reflector_rx;
    nanos_t reflector_tx;
};

static inline nanos_t arrival_stamp(const struct arrival_event *event)
{
    return event->untimed ? NANOS_UNDEFINED : event->time;
}

struct meter;

/* NULL when memory is short. */
struct meter *meter_create(const struct meter_config *config);
void meter_destroy(struct meter *meter);

void meter_sent(struct meter *meter, const struct sent_event *event);

/* False if this stream cannot have sent these packets: they then change nothing. */
bool meter_arrived(struct meter *meter, const struct arrival_event *event);

/* Promises that every packet sent or received before now has been given, so that packets older
 * than Tmax can be called lost and intervals closed. */
void meter_advance(struct meter *meter, nanos_t now);

/* Before meter_finish(): the reflector says that its replies to this stream ended before this
 * number. That shows it to be stateful, and gives the losses after the last reply a direction. */
void meter_reflector_ended(struct meter *meter, uint32_t next_number);

/* Running totals for progress, of the round trip if there is one. Cheap. */
struct meter_progress {
    uint64_t sent;
    uint64_t received;
    uint64_t lost;
    uint64_t pending; /* neither received nor yet lost */
    nanos_t min;      /* min, mean and max are NANOS_UNDEFINED until a packet is timed */
    nanos_t mean;
    nanos_t max;
};

struct meter_progress meter_progress(const struct meter *meter);

/* Ends the samples at now. A packet that is still pending has had less than Tmax to arrive, so
 * it is neither received nor lost. Fails if memory ran out at any time since meter_create(). */
int meter_finish(struct meter *meter, nanos_t now, struct error *err);
