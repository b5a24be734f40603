#include "passive/tcp/sequence.h"

#include <stdlib.h>
#include <string.h>

#define MAX_RANGES 4096
#define MAX_WINDOW (INT64_C(1) << 30) /* RFC 7323 2.3 */
/* More than any burst of loss. One wild segment must not turn all that follow into late ones. */
#define MAX_JUMP (INT64_C(1) << 24)
/* The two halves of a tap may be merged so badly that data follows its ACK. */
#define ACKED_GAP_LIFETIME SECOND

static int64_t extend(const struct sequence *sequence, uint32_t number)
{
    return sequence->next + serial_difference(number, (uint32_t)sequence->next);
}

static void list_remove(struct range_list *list, uint32_t index)
{
    list->count--;
    memmove(list->items + index, list->items + index + 1,
            (list->count - index) * sizeof(*list->items));
}

/* Without room the range is forgotten: a segment that fills it then counts as a duplicate. */
static void list_insert(struct range_list *list, uint32_t index, struct tcp_range range)
{
    if (list->count == list->capacity) {
        uint32_t capacity = list->capacity ? list->capacity * 2 : 2;
        struct tcp_range *grown =
            capacity <= MAX_RANGES ? reallocarray(list->items, capacity, sizeof(*grown)) : NULL;

        if (!grown)
            return;
        list->items = grown;
        list->capacity = capacity;
    }
    memmove(list->items + index + 1, list->items + index,
            (list->count - index) * sizeof(*list->items));
    list->items[index] = range;
    list->count++;
}

static struct tcp_range range_at(int64_t start, int64_t end, const struct segment *segment)
{
    return (struct tcp_range){start, end, segment->time, segment->tsval,
                              segment->traits & SEGMENT_TIMESTAMPS};
}

static void drop_first_gap(struct sequence *sequence)
{
    const struct tcp_range *gap = &sequence->gaps.items[0];
    int64_t end = gap->end < sequence->acked ? gap->end : sequence->acked;

    if (end > gap->start)
        sequence->counts.unseen_bytes += (uint64_t)(end - gap->start);
    list_remove(&sequence->gaps, 0);
}

static void open_gap(struct sequence *sequence, int64_t end, const struct segment *segment)
{
    if (sequence->gaps.count == MAX_RANGES)
        drop_first_gap(sequence);
    list_insert(&sequence->gaps, sequence->gaps.count, range_at(sequence->next, end, segment));
}

/* Takes [start, end) out of the gaps, and returns how much that was. *filled is one of them. */
static int64_t fill_gaps(struct range_list *gaps, int64_t start, int64_t end,
                         struct tcp_range *filled)
{
    int64_t total = 0;

    for (uint32_t i = gaps->count; i-- > 0 && gaps->items[i].end > start;) {
        struct tcp_range gap = gaps->items[i];

        if (gap.start >= end)
            continue;
        *filled = gap;
        total += (gap.end < end ? gap.end : end) - (gap.start > start ? gap.start : start);
        if (gap.start < start)
            gaps->items[i].end = start;
        else
            list_remove(gaps, i);
        if (gap.end > end) {
            gap.start = end;
            list_insert(gaps, filled->start < start ? i + 1 : i, gap);
        }
    }
    return total;
}

/* Whether the segment was sent before the one that revealed the gap. Timestamps prove it where
 * they differ. Otherwise time tells, since a retransmission takes a round trip to be asked for
 * and to come; the eighth allows for a round trip that is quicker than any measured. */
static bool was_overtaken(const struct tcp_range *gap, const struct segment *segment,
                          nanos_t round_trip)
{
    if (gap->has_tsval && segment->traits & SEGMENT_TIMESTAMPS && segment->tsval != gap->tsval)
        return serial_difference(segment->tsval, gap->tsval) < 0;
    return segment->time - gap->time < round_trip - round_trip / 8;
}

static void count_duplicate(struct sequence *sequence, struct tcp_range range, nanos_t round_trip)
{
    struct range_list *repeats = &sequence->repeats;

    sequence->counts.duplicates++;
    /* If its ACK passed here long ago, that ACK was lost: a loss, whatever the receiver says. */
    if (range.end <= sequence->acked && range.time - sequence->acked_at > 2 * round_trip)
        return;
    /* The receiver's report takes a round trip. One that has not come by now never will. */
    while (repeats->count == MAX_RANGES ||
           (repeats->count > 0 && repeats->items[0].end < sequence->acked &&
            range.time - repeats->items[0].time > SECOND + 4 * round_trip))
        list_remove(repeats, 0);
    list_insert(repeats, repeats->count, range);
}

static void count_late(struct sequence *sequence, struct tcp_range range,
                       const struct segment *segment, nanos_t round_trip)
{
    struct tcp_range gap = sequence->before_start;
    int64_t known_end = range.end < sequence->next ? range.end : sequence->next;

    if (range.end > sequence->before_start.end &&
        fill_gaps(&sequence->gaps, range.start, range.end, &gap) < known_end - range.start) {
        count_duplicate(sequence, range, round_trip);
        return;
    }
    sequence->counts.out_of_order++;
    if (was_overtaken(&gap, segment, round_trip))
        sequence->counts.reordered++;
}

/* A keep-alive repeats the last byte acknowledged (RFC 9293 3.8.4), and a probe of a closed
 * window the first that was not. */
static bool is_probe(const struct sequence *sequence, struct tcp_range range,
                     const struct segment *segment)
{
    return segment->payload == 1 && range.end - range.start == 1 && range.end == sequence->next &&
           (sequence->acked >= sequence->next || sequence->window_closed);
}

static void start_at(struct sequence *sequence, const struct segment *segment)
{
    sequence->started = true;
    sequence->has_data = false;
    sequence->next = segment->seq;
    sequence->acked = sequence->next;
    sequence->before_start = range_at(sequence->next - MAX_WINDOW, sequence->next, segment);
}

/* Two strays in a row that agree with each other show that the numbers have really moved. */
static bool is_stray(struct sequence *sequence, const struct segment *segment)
{
    int64_t start = extend(sequence, segment->seq);
    int64_t highest = sequence->acked > sequence->next ? sequence->acked : sequence->next;
    int64_t lowest = sequence->acked < sequence->next ? sequence->acked : sequence->next;
    bool confirmed = sequence->after_stray && segment->seq != sequence->stray_seq &&
                     llabs(serial_difference(segment->seq, sequence->stray_seq)) < MAX_JUMP;

    sequence->after_stray = start > highest + MAX_JUMP || start < lowest - MAX_JUMP;
    if (sequence->after_stray && confirmed) {
        sequence_finish(sequence);
        start_at(sequence, segment);
        sequence->after_stray = false;
    }
    sequence->stray_seq = segment->seq;
    return sequence->after_stray;
}

enum sequence_event sequence_add(struct sequence *sequence, const struct segment *segment,
                                 nanos_t round_trip)
{
    if (!sequence->started)
        start_at(sequence, segment);
    if (is_stray(sequence, segment)) {
        sequence->counts.strays++;
        return SEQUENCE_STRAY;
    }

    int64_t start = extend(sequence, segment->seq);
    struct tcp_range range = range_at(start, start + segment_length(segment), segment);
    enum sequence_event event = range.end > start ? SEQUENCE_ADVANCED : SEQUENCE_NOTHING;

    /* A first segment that was an empty keep-alive lay one below the next number. */
    if (start > sequence->next + (sequence->has_data ? 0 : 1)) {
        open_gap(sequence, start, segment);
    } else if (start < sequence->next && event == SEQUENCE_ADVANCED) {
        if (is_probe(sequence, range, segment))
            return SEQUENCE_NOTHING;
        count_late(sequence, range, segment, round_trip);
        event = SEQUENCE_LATE;
    }
    if (range.end > sequence->next)
        sequence->next = range.end;
    sequence->has_data |= event != SEQUENCE_NOTHING;
    sequence->counts.payload_bytes += segment->payload;
    return event;
}

/* One report clears one duplicate of each part of its range, since another may have been lost. */
static void clear_spurious(struct sequence *sequence, int64_t start, int64_t end)
{
    struct range_list *repeats = &sequence->repeats;

    for (uint32_t i = 0; i < repeats->count && start < end;) {
        if (repeats->items[i].start >= start && repeats->items[i].end <= end) {
            start = repeats->items[i].end;
            sequence->counts.spurious++;
            list_remove(repeats, i);
        } else {
            i++;
        }
    }
}

bool sequence_acknowledge(struct sequence *sequence, const struct segment *segment)
{
    int64_t ack = extend(sequence, segment->ack);
    bool advances = ack > sequence->acked;

    if (!sequence->started || ack > sequence->next + MAX_JUMP)
        return false;
    if (segment->traits & SEGMENT_DSACK)
        clear_spurious(sequence, extend(sequence, segment->dsack[0]),
                       extend(sequence, segment->dsack[1]));
    if (segment->traits & SEGMENT_SACK ||
        (ack == sequence->acked && ack < sequence->next && segment_length(segment) == 0))
        sequence->hole_reported_at = segment->time;
    if (ack >= sequence->acked)
        sequence->window_closed = segment->window == 0;
    if (!advances)
        return false;
    sequence->acked = ack;
    sequence->acked_at = segment->time;
    while (sequence->gaps.count > 0 && sequence->gaps.items[0].end <= ack &&
           segment->time - sequence->gaps.items[0].time > ACKED_GAP_LIFETIME)
        drop_first_gap(sequence);
    return true;
}

void sequence_finish(struct sequence *sequence)
{
    while (sequence->gaps.count > 0)
        drop_first_gap(sequence);
    if (sequence->has_data && sequence->acked > sequence->next)
        sequence->counts.unseen_bytes += (uint64_t)(sequence->acked - sequence->next);
    free(sequence->gaps.items);
    free(sequence->repeats.items);
    sequence->gaps = sequence->repeats = (struct range_list){0};
}
