/* Packs one stream's events into the payload of a block, as docs/singletons.md describes.
 *
 * Each value is stored as its difference from a prediction. Writer and reader make the same
 * predictions from the events before it in the block. The arithmetic is unsigned, so any value
 * survives. All of it is inline because it runs for every event. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "metrics/meter.h"

#define EVENT_MAX_SIZE 80
#define EVENT_MAX_COUNT 65535 /* of packets, so that a few bytes cannot ask for endless work */
#define EVENT_RECENT_SENDS 256

/* The low bits of an event's first number. */
enum { EVENT_HAS_FLAGS = 1, EVENT_IS_ARRIVAL = 2, EVENT_TAG_BITS = 2 };

enum {
    EVENT_UNTIMED = 1,
    EVENT_NEW_SEQ = 2,
    EVENT_NEW_COUNT = 4,
    EVENT_FAR_TIME = 8, /* the time's difference is too large to share a number with the tag */
    EVENT_NOTE = 16,    /* about a DNS query or reply; it stands where the time would */
    EVENT_ALL_FLAGS = 31,
};

/* A note on a query is its ID. One on the next reply has the RCODE in its low bits. */
enum { NOTE_RCODE = 15, NOTE_TRUNCATED = 16, NOTE_UNTIMED = 32 };

/* What sends, or arrivals, are expected to continue from. */
struct event_track {
    uint64_t next_seq;
    uint64_t time;
    uint64_t count;
};

struct event_codec {
    struct event_track sent;
    struct event_track arrived;
    uint64_t delay;
    uint64_t reflector_seq;
    uint64_t way_back;  /* arrival less the reflector's send time */
    uint64_t residence; /* the reflector's send time less its receive time */
    struct {
        uint64_t seq_plus_one;
        uint64_t time;
    } recent[EVENT_RECENT_SENDS];
};

/* The parts that sends and arrivals share. */
struct event_head {
    uint64_t seq;
    uint64_t count;
    uint64_t time_error; /* against the prediction; or a note */
    bool arrival;
    bool untimed;
    bool is_note;
};

static inline void event_codec_reset(struct event_codec *codec, nanos_t base)
{
    memset(codec, 0, sizeof(*codec));
    codec->sent = codec->arrived = (struct event_track){.time = (uint64_t)base, .count = 1};
}

static inline uint64_t zigzag(uint64_t difference)
{
    return (difference << 1) ^ (0 - (difference >> 63));
}

static inline uint64_t unzigzag(uint64_t number)
{
    return (number >> 1) ^ (0 - (number & 1));
}

static inline uint8_t *varint_put(uint8_t *out, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *out++ = (uint8_t)(number | 0x80);
    *out++ = (uint8_t)number;
    return out;
}

/* Reads at most ten bytes. */
static inline uint64_t varint_get(const uint8_t **in)
{
    uint64_t number = 0;

    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint8_t byte = *(*in)++;

        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            break;
    }
    return number;
}

static inline bool event_send_is_recent(const struct event_codec *codec, uint64_t seq)
{
    return codec->recent[seq % EVENT_RECENT_SENDS].seq_plus_one == seq + 1;
}

/* With few packets in flight, the last delay predicts best. With many, arrivals are close. */
static inline uint64_t event_predict_arrival(const struct event_codec *codec, uint64_t seq)
{
    if (event_send_is_recent(codec, seq))
        return codec->recent[seq % EVENT_RECENT_SENDS].time + codec->delay;
    return codec->arrived.time;
}

static inline void event_note_sent(struct event_codec *codec, const struct sent_event *event)
{
    codec->sent =
        (struct event_track){event->seq + event->count, (uint64_t)event->time, event->count};
    codec->recent[event->seq % EVENT_RECENT_SENDS].seq_plus_one = event->seq + 1;
    codec->recent[event->seq % EVENT_RECENT_SENDS].time = (uint64_t)event->time;
}

static inline void event_note_arrival(struct event_codec *codec, const struct arrival_event *event)
{
    codec->arrived =
        (struct event_track){event->seq + event->count, (uint64_t)event->time, event->count};
    if (event_send_is_recent(codec, event->seq))
        codec->delay = (uint64_t)event->time - codec->recent[event->seq % EVENT_RECENT_SENDS].time;
}

static inline uint8_t *event_put_head(uint8_t *out, const struct event_track *track,
                                      struct event_head head)
{
    uint64_t time = zigzag(head.time_error);
    uint64_t tag = head.arrival ? EVENT_IS_ARRIVAL : 0;
    unsigned flags = (head.untimed ? EVENT_UNTIMED : 0) | (head.is_note ? EVENT_NOTE : 0) |
                     (head.seq != track->next_seq ? EVENT_NEW_SEQ : 0) |
                     (head.count != track->count ? EVENT_NEW_COUNT : 0) |
                     (time >> (64 - EVENT_TAG_BITS) ? EVENT_FAR_TIME : 0);

    if (!flags)
        return varint_put(out, time << EVENT_TAG_BITS | tag);
    tag |= EVENT_HAS_FLAGS;
    out = varint_put(out, flags & EVENT_FAR_TIME ? tag : time << EVENT_TAG_BITS | tag);
    *out++ = (uint8_t)flags;
    if (flags & EVENT_NEW_SEQ)
        out = varint_put(out, zigzag(head.seq - track->next_seq));
    if (flags & EVENT_NEW_COUNT)
        out = varint_put(out, head.count);
    return flags & EVENT_FAR_TIME ? varint_put(out, time) : out;
}

/* event_put_note(), event_put_sent() and event_put_arrival() write at most EVENT_MAX_SIZE bytes,
 * and return their end. A note changes no prediction, and only one on a query has a number. */
static inline uint8_t *event_put_note(const struct event_codec *codec, uint8_t *out, bool arrival,
                                      uint64_t seq, uint16_t note)
{
    const struct event_track *track = arrival ? &codec->arrived : &codec->sent;
    struct event_head head = {
        arrival ? track->next_seq : seq, track->count, note, arrival, false, true};

    return event_put_head(out, track, head);
}

static inline uint8_t *event_put_sent(struct event_codec *codec, uint8_t *out,
                                      const struct sent_event *event)
{
    struct event_head head = {event->seq, event->count,   (uint64_t)event->time - codec->sent.time,
                              false,      event->untimed, false};

    out = event_put_head(out, &codec->sent, head);
    event_note_sent(codec, event);
    return out;
}

static inline uint8_t *event_put_change(uint8_t *out, uint64_t *last, uint64_t value)
{
    out = varint_put(out, zigzag(value - *last));
    *last = value;
    return out;
}

static inline uint8_t *event_put_arrival(struct event_codec *codec, uint8_t *out,
                                         const struct arrival_event *event, bool reflected)
{
    uint64_t time = (uint64_t)event->time;
    struct event_head head = {
        event->seq, event->count,   time - event_predict_arrival(codec, event->seq),
        true,       event->untimed, false};

    out = event_put_head(out, &codec->arrived, head);
    event_note_arrival(codec, event);
    if (!reflected)
        return out;
    out = event_put_change(out, &codec->reflector_seq, event->reflector_seq);
    out = event_put_change(out, &codec->way_back, time - (uint64_t)event->reflector_tx);
    return event_put_change(out, &codec->residence,
                            (uint64_t)event->reflector_tx - (uint64_t)event->reflector_rx);
}

/* Unless it is a note, follow it with event_get_sent() or event_get_arrival(). Together they read
 * at most EVENT_MAX_SIZE bytes, whatever those hold. False if no writer makes such an event. */
static inline bool event_get_head(const struct event_codec *codec, const uint8_t **in,
                                  struct event_head *head)
{
    uint64_t first = varint_get(in);
    const struct event_track *track = first & EVENT_IS_ARRIVAL ? &codec->arrived : &codec->sent;

    *head = (struct event_head){track->next_seq,
                                track->count,
                                unzigzag(first >> EVENT_TAG_BITS),
                                (first & EVENT_IS_ARRIVAL) != 0,
                                false,
                                false};
    if (!(first & EVENT_HAS_FLAGS))
        return true;

    unsigned flags = *(*in)++;

    head->untimed = flags & EVENT_UNTIMED;
    head->is_note = flags & EVENT_NOTE;
    if (flags & EVENT_NEW_SEQ)
        head->seq += unzigzag(varint_get(in));
    if (flags & EVENT_NEW_COUNT)
        head->count = varint_get(in);
    if (flags & EVENT_FAR_TIME)
        head->time_error = unzigzag(varint_get(in));
    return flags <= EVENT_ALL_FLAGS && head->count >= 1 && head->count <= EVENT_MAX_COUNT;
}

static inline struct sent_event event_get_sent(struct event_codec *codec,
                                               const struct event_head *head)
{
    struct sent_event event = {.seq = head->seq,
                               .time = (nanos_t)(codec->sent.time + head->time_error),
                               .count = (uint32_t)head->count,
                               .untimed = head->untimed};

    event_note_sent(codec, &event);
    return event;
}

static inline struct arrival_event event_get_arrival(struct event_codec *codec, const uint8_t **in,
                                                     const struct event_head *head, bool reflected)
{
    uint64_t time = event_predict_arrival(codec, head->seq) + head->time_error;
    struct arrival_event event = {.seq = head->seq,
                                  .time = (nanos_t)time,
                                  .claimed = NANOS_UNDEFINED,
                                  .count = (uint32_t)head->count,
                                  .untimed = head->untimed};

    event_note_arrival(codec, &event);
    if (reflected) {
        codec->reflector_seq += unzigzag(varint_get(in));
        codec->way_back += unzigzag(varint_get(in));
        codec->residence += unzigzag(varint_get(in));
        event.reflector_seq = (uint32_t)codec->reflector_seq;
        event.reflector_tx = (nanos_t)(time - codec->way_back);
        event.reflector_rx = (nanos_t)(time - codec->way_back - codec->residence);
    }
    return event;
}
