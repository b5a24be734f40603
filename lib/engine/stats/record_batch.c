#include "engine/stats/record_batch.h"

#include "base/vector.h"
#include "packet/twamp/twamp.h"

static uint64_t whole_second(uint64_t stamp)
{
    return stamp >> 32 << 32;
}

void last_record_set(struct last_record *last, const union record_unit *units, nanos_t tai_less_utc)
{
    const struct record_head *head = &units->head;

    last->known = !head->untimed && head->kind != RECORD_EXTENDED_REPLY;
    if (!last->known)
        return;
    last->units[0] = units[0];
    last->units[1] = units[1];
    last->claimed_second = ntp_to_nanos(whole_second(units[1].detail.claimed), head->time);
    if (head->kind == RECORD_ARRIVAL)
        return;

    uint64_t rx = whole_second(units[2].reflector.received);
    uint64_t tx = whole_second(units[2].reflector.sent);
    uint16_t estimate = units[1].detail.estimate;

    /* In second 0 lies the stamp that means "not known". */
    last->known = rx && tx;
    last->units[2] = units[2];
    last->rx_second = twamp_stamp_to_nanos(rx, estimate, head->time, tai_less_utc);
    last->tx_second = twamp_stamp_to_nanos(tx, estimate, head->time, tai_less_utc);
}

static inline uint32_t tag_of(const union record_unit *unit)
{
    uint32_t tag;

    memcpy(&tag, unit, sizeof(tag));
    return tag;
}

static inline uint32_t tag_without_count(const union record_unit *unit)
{
    return tag_of(unit) & ~record_tag(0, 0, UINT8_MAX);
}

static inline uint16_t ttl_tos_of(const union record_unit *detail)
{
    return (uint16_t)(detail->detail.ttl | detail->detail.tos << 8);
}

static inline void prefetch_after(const union record_unit *unit)
{
    /* As an integer, since the address may lie beyond the ring. */
    __builtin_prefetch((const void *)((uintptr_t)unit + 1024));
}

/* Records of one packet each, as on a wire, are taken in blocks with one check for all. */
#define BLOCK 8

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "fields are picked out of words");

typedef uint64_t pair
    __attribute__((vector_size(sizeof(union record_unit)), aligned(8), may_alias));

static inline pair pair_of(const union record_unit *unit)
{
    return *(const pair *)unit;
}

static inline void put_pair(void *column, uint64_t first, uint64_t second)
{
    *(pair *)column = (pair){first, second};
}

/* Whether the unit is the head of a record with this tag, for one packet. It is tried on the last
 * record of a block before the block is read. */
static inline bool is_single(const union record_unit *unit, uint32_t tag)
{
    return tag_of(unit) == (tag | record_tag(0, 0, 1));
}

/* The read_*_block() functions return false if a record differs from the tag. What they wrote is
 * then overwritten. */
static inline bool read_sent_block(struct sent_batch *batch, size_t at,
                                   const union record_unit *units, uint32_t tag)
{
    const pair like = {tag | record_tag(0, 0, 1), 0};
    pair changes = {0};

    prefetch_after(units);
    prefetch_after(units + BLOCK / 2);
    for (size_t i = 0; i < BLOCK; i += 2) {
        pair a = pair_of(&units[i]), b = pair_of(&units[i + 1]);

        changes |= (a ^ like) | (b ^ like);
        put_pair(&batch->time[at + i], a[1], b[1]);
    }
    for (size_t i = 0; i < BLOCK; i++)
        batch->count[at + i] = 1;
    return (uint32_t)changes[0] == 0;
}

static inline bool read_arrival_block(struct arrival_batch *batch, size_t at,
                                      const union record_unit *units, uint32_t tag,
                                      const union record_unit *detail)
{
    const union record_unit ttl_tos = {.detail = {.ttl = UINT8_MAX, .tos = UINT8_MAX}};
    const pair like_detail = pair_of(detail);
    const pair like = {tag | record_tag(0, 0, 1), 0};
    pair heads = {0}, details = {0};

    for (size_t i = 0; i < BLOCK; i += 2, units += 4) {
        pair a = pair_of(units), a_detail = pair_of(units + 1);
        pair b = pair_of(units + 2), b_detail = pair_of(units + 3);

        prefetch_after(units);
        heads |= (a ^ like) | (b ^ like);
        details |= (a_detail ^ like_detail) | (b_detail ^ like_detail);
        *(pair *)&batch->seq[at + i] = (pair){a[0], b[0]} >> 32;
        put_pair(&batch->time[at + i], a[1], b[1]);
        put_pair(&batch->claimed[at + i], a_detail[0], b_detail[0]);
    }
    for (size_t i = 0; i < BLOCK; i++)
        batch->count[at + i] = 1;
    return ((uint32_t)heads[0] | (details & pair_of(&ttl_tos))[1]) == 0;
}

/* Appends RECORD_SENT records to the batch, and returns the first unit that it did not read. */
static inline const union record_unit *read_sent(struct sent_batch *restrict batch,
                                                 const union record_unit *restrict unit,
                                                 size_t units, uint32_t tag)
{
    size_t at = batch->length;
    size_t end = RTE_MIN(at + units, (size_t)BATCH_EVENTS);
    uint64_t packets = batch->packets;

    for (; at + BLOCK <= end && is_single(unit + BLOCK - 1, tag) &&
           read_sent_block(batch, at, unit, tag);
         at += BLOCK, unit += BLOCK)
        packets += BLOCK;
    for (; at < end && tag_without_count(unit) == tag; at++, unit++) {
        prefetch_after(unit);
        batch->time[at] = unit->head.time;
        batch->count[at] = unit->head.count;
        packets += unit->head.count;
    }
    batch->length = at;
    batch->packets = packets;
    return unit;
}

/* As read_sent(), for RECORD_ARRIVAL. Numbers and stamps stay in wire form until
 * record_batch_finish(). */
static inline const union record_unit *read_arrivals(struct arrival_batch *restrict batch,
                                                     const union record_unit *restrict unit,
                                                     size_t units, const union record_unit *like)
{
    const uint32_t tag = tag_without_count(like);
    const uint16_t ttl_tos = ttl_tos_of(like + 1);
    size_t at = batch->length;
    size_t end = RTE_MIN(at + units / 2, (size_t)BATCH_EVENTS);

    while (at + BLOCK <= end && is_single(unit + (size_t)2 * (BLOCK - 1), tag) &&
           read_arrival_block(batch, at, unit, tag, like + 1)) {
        at += BLOCK;
        unit += (size_t)2 * BLOCK;
    }
    for (; at < end && tag_without_count(unit) == tag && ttl_tos_of(unit + 1) == ttl_tos;
         at++, unit += 2) {
        prefetch_after(unit);
        batch->seq[at] = unit->head.seq;
        batch->time[at] = unit->head.time;
        batch->count[at] = unit->head.count;
        batch->claimed[at] = (nanos_t)unit[1].detail.claimed;
    }
    batch->length = at;
    return unit;
}

/* As read_arrivals(), for RECORD_REPLY. */
static inline const union record_unit *read_replies(struct arrival_batch *restrict batch,
                                                    const union record_unit *restrict unit,
                                                    size_t units, const union record_unit *like)
{
    const uint32_t tag = tag_of(like);
    const uint16_t ttl_tos = ttl_tos_of(like + 1), estimate = like[1].detail.estimate;
    size_t at = batch->length;
    size_t end = RTE_MIN(at + units / 3, (size_t)BATCH_EVENTS);

    for (; at < end && tag_of(unit) == tag && ttl_tos_of(unit + 1) == ttl_tos &&
           unit[1].detail.estimate == estimate;
         at++, unit += 3) {
        prefetch_after(unit);
        batch->seq[at] = unit->head.seq;
        batch->time[at] = unit->head.time;
        batch->count[at] = 1;
        batch->claimed[at] = (nanos_t)unit[1].detail.claimed;
        batch->reflector_seq[at] = unit[1].detail.reflector_seq;
        batch->reflector_rx[at] = (nanos_t)unit[2].reflector.received;
        batch->reflector_tx[at] = (nanos_t)unit[2].reflector.sent;
    }
    batch->length = at;
    return unit;
}

VECTORISED(unsigned, read_records,
           (struct record_batch * batch, const union record_unit *units, unsigned count,
            const struct last_record *last),
           batch, units, count, last)
{
    struct arrival_batch *arrivals = &batch->arrivals;
    const uint32_t sent_tag = record_tag(RECORD_SENT, units->head.flow, 0);
    const bool reflected = last && last->units->head.kind == RECORD_REPLY;
    const union record_unit *unit = units, *end = units + count, *after_sent;

    batch->sent.length = batch->sent.packets = arrivals->length = 0;
    arrivals->reflected = reflected;
    do {
        after_sent = unit = read_sent(&batch->sent, unit, (size_t)(end - unit), sent_tag);
        if (reflected)
            unit = read_replies(arrivals, unit, (size_t)(end - unit), last->units);
        else if (last)
            unit = read_arrivals(arrivals, unit, (size_t)(end - unit), last->units);
    } while (unit != after_sent);
    return (unsigned)(unit - units);
}

unsigned record_batch_read(struct record_batch *batch, const union record_unit *units,
                           unsigned count, const struct last_record *last)
{
    return read_records(batch, units, count, last);
}

/* Converts our own send stamps and extends the sequence numbers. Returns 0 if all are ordinary. */
VECTORISED(uint64_t, finish_claims,
           (struct arrival_batch *restrict batch, const struct last_record *last, uint64_t next_seq,
            nanos_t earliest),
           batch, last, next_seq, earliest)
{
    const uint64_t like = last->units[1].detail.claimed;
    const uint64_t lowest = next_seq - ((uint64_t)1 << 31);
    const nanos_t second = last->claimed_second;
    uint64_t changes = 0, margins = 0;

    for (size_t i = 0, length = batch->length; i < length; i++) {
        nanos_t claimed = second + ntp_fraction_to_nanos((uint64_t)batch->claimed[i]);

        changes |= (uint64_t)batch->claimed[i] ^ like;
        margins |=
            (uint64_t)(claimed - earliest) | (uint64_t)(batch->time[i] + CLAIM_AHEAD - claimed);
        batch->claimed[i] = claimed;
        batch->seq[i] = lowest + ((batch->seq[i] - lowest) & UINT32_MAX);
    }
    return changes >> 32 | margins >> 63;
}

/* Converts a reflector's stamps. Returns 0 if all lie in the same second as `like`. */
VECTORISED(uint64_t, finish_stamps,
           (nanos_t *restrict stamps, size_t length, uint64_t like, nanos_t second, bool ptp),
           stamps, length, like, second, ptp)
{
    uint64_t changes = 0;

    for (size_t i = 0; i < length; i++) {
        changes |= (uint64_t)stamps[i] ^ like;
        stamps[i] =
            second + (ptp ? stamps[i] & UINT32_MAX : ntp_fraction_to_nanos((uint64_t)stamps[i]));
    }
    return changes >> 32;
}

bool record_batch_finish(struct arrival_batch *arrivals, const struct last_record *last,
                         uint64_t next_seq, nanos_t earliest)
{
    const union record_unit *like = last->units;

    if (finish_claims(arrivals, last, next_seq, earliest))
        return false;
    if (!arrivals->reflected)
        return true;

    bool ptp = like[1].detail.estimate & ESTIMATE_PTP;

    return !finish_stamps(arrivals->reflector_rx, arrivals->length, like[2].reflector.received,
                          last->rx_second, ptp) &&
           !finish_stamps(arrivals->reflector_tx, arrivals->length, like[2].reflector.sent,
                          last->tx_second, ptp);
}
