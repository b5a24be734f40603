#include "passive/tcp/rtd.h"

#include <stdlib.h>

/* 10 Gbit/s of full segments, unacknowledged for 150 ms. Beyond that, some go untimed. */
#define MAX_MARKS (1U << 17)

static bool grow(struct mark_queue *queue)
{
    uint32_t capacity = queue->capacity ? queue->capacity * 2 : 4;
    struct rtd_mark *items = capacity <= MAX_MARKS ? calloc(capacity, sizeof(*items)) : NULL;

    if (!items)
        return false;
    for (uint32_t i = 0; i < queue->capacity; i++)
        items[i] = queue->items[(queue->head + i) & (queue->capacity - 1)];
    free(queue->items);
    *queue = (struct mark_queue){.items = items, .tail = queue->capacity, .capacity = capacity};
    return true;
}

static void push(struct mark_queue *queue, struct rtd_mark mark)
{
    if (queue->tail - queue->head < queue->capacity || grow(queue))
        queue->items[queue->tail++ & (queue->capacity - 1)] = mark;
}

/* Drops the marks up to value. Returns the one that equals it, or one without times. */
static struct rtd_mark pop_through(struct mark_queue *queue, uint32_t value)
{
    while (queue->head != queue->tail) {
        const struct rtd_mark *mark = &queue->items[queue->head & (queue->capacity - 1)];

        if (serial_difference(mark->value, value) > 0)
            break;
        queue->head++;
        if (mark->value == value)
            return *mark;
    }
    return (struct rtd_mark){NANOS_UNDEFINED, NANOS_UNDEFINED, value};
}

void rtd_init(struct rtd *half)
{
    *half = (struct rtd){
        .handshake = NANOS_UNDEFINED,
        .least = NANOS_UNDEFINED,
        .current = NANOS_UNDEFINED,
    };
}

void rtd_release(struct rtd *half)
{
    free(half->data.items);
    free(half->stamps.items);
    half->data = half->stamps = (struct mark_queue){0};
}

nanos_t rtd_interval(struct rtd *half, nanos_t question, nanos_t answer)
{
    if (question == NANOS_UNDEFINED || llabs(answer - question) > MAX_DELAY)
        return NANOS_UNDEFINED;
    if (answer < question) {
        half->negative++;
        return NANOS_UNDEFINED;
    }
    return answer - question;
}

/* Only the first segment with a timestamp may be timed: the echo could be of any, and a later
 * one would give too short a delay. The first seen here need not be the first sent. */
void rtd_sent(struct rtd *half, const struct segment *segment)
{
    if (!(segment->traits & SEGMENT_TIMESTAMPS) ||
        (half->has_tsval && serial_difference(segment->tsval, half->newest_tsval) <= 0))
        return;
    if (half->has_tsval && segment_length(segment) == 0)
        push(&half->stamps, (struct rtd_mark){segment->time, NANOS_UNDEFINED, segment->tsval});
    half->has_tsval = true;
    half->newest_tsval = segment->tsval;
}

void rtd_sent_data(struct rtd *half, const struct segment *segment, nanos_t other_half)
{
    push(&half->data,
         (struct rtd_mark){segment->time, other_half, segment->seq + segment_length(segment)});
}

void rtd_forget_data(struct rtd *half)
{
    half->data.head = half->data.tail;
}

void rtd_unpair(struct rtd *half)
{
    for (uint32_t i = half->data.head; i != half->data.tail; i++)
        half->data.items[i & (half->data.capacity - 1)].other_half = NANOS_UNDEFINED;
}

/* An echo that is slower than this, beside a delay that is known, has waited for something. */
static nanos_t slowest_beside(nanos_t known)
{
    return 2 * known + MILLISECOND;
}

static void accept_delay(struct rtd *half, nanos_t delay)
{
    if (rtd_is_unchecked(half) && half->sample.max > slowest_beside(delay)) {
        half->sample = (struct delay_summary){0};
        half->retracted = true;
    }
    delay_summary_add(&half->sample, delay);
    half->least = half->sample.min;
    half->current = delay;
}

nanos_t rtd_acknowledged(struct rtd *half, const struct segment *segment, nanos_t *other_half)
{
    struct rtd_mark mark = pop_through(&half->data, segment->ack);
    nanos_t delay = rtd_interval(half, mark.time, segment->time);

    *other_half = mark.other_half;
    if (delay != NANOS_UNDEFINED) {
        accept_delay(half, delay);
        half->has_timed_data = true;
    }
    return delay;
}

/* An echo waits until the application has something to send, so one that is slower than an
 * earlier delay is excluded. The first has only the handshake to be checked against. */
static nanos_t slowest_echo(const struct rtd *half)
{
    if (half->least != NANOS_UNDEFINED)
        return half->least;
    return half->handshake == NANOS_UNDEFINED ? MAX_DELAY : slowest_beside(half->handshake);
}

static nanos_t offer_delay(struct rtd *half, nanos_t delay)
{
    if (delay == NANOS_UNDEFINED)
        return delay;
    if (delay <= slowest_echo(half)) {
        accept_delay(half, delay);
        return delay;
    }
    if (delay < half->current) /* that was a delayed ACK, which must not stand for ever */
        half->current = half->least;
    return NANOS_UNDEFINED;
}

nanos_t rtd_echoed(struct rtd *half, const struct segment *segment)
{
    if (!(segment->traits & SEGMENT_TIMESTAMPS))
        return NANOS_UNDEFINED;

    struct rtd_mark mark = pop_through(&half->stamps, segment->tsecr);

    return offer_delay(half, rtd_interval(half, mark.time, segment->time));
}

void rtd_closed(struct rtd *half, nanos_t fin, nanos_t ack)
{
    offer_delay(half, rtd_interval(half, fin, ack));
}
