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

void rtd_init(struct rtd *rtd)
{
    *rtd = (struct rtd){
        .handshake = NANOS_UNDEFINED,
        .least = NANOS_UNDEFINED,
        .current = NANOS_UNDEFINED,
    };
}

void rtd_release(struct rtd *rtd)
{
    free(rtd->data.items);
    free(rtd->stamps.items);
    rtd->data = rtd->stamps = (struct mark_queue){0};
}

nanos_t rtd_interval(struct rtd *rtd, nanos_t question, nanos_t answer)
{
    if (question == NANOS_UNDEFINED || llabs(answer - question) > MAX_DELAY)
        return NANOS_UNDEFINED;
    if (answer < question) {
        rtd->negative++;
        return NANOS_UNDEFINED;
    }
    return answer - question;
}

/* Only the first segment with a timestamp may be timed: the echo could be of any, and a later
 * one would give too short a delay. The first seen here need not be the first sent. */
void rtd_sent(struct rtd *rtd, const struct segment *segment)
{
    if (!(segment->traits & SEGMENT_TIMESTAMPS) ||
        (rtd->has_tsval && serial_difference(segment->tsval, rtd->newest_tsval) <= 0))
        return;
    if (rtd->has_tsval && segment_length(segment) == 0)
        push(&rtd->stamps, (struct rtd_mark){segment->time, NANOS_UNDEFINED, segment->tsval});
    rtd->has_tsval = true;
    rtd->newest_tsval = segment->tsval;
}

void rtd_sent_data(struct rtd *rtd, const struct segment *segment, nanos_t other_rtd)
{
    push(&rtd->data,
         (struct rtd_mark){segment->time, other_rtd, segment->seq + segment_length(segment)});
}

void rtd_forget_data(struct rtd *rtd)
{
    rtd->data.head = rtd->data.tail;
}

void rtd_unpair(struct rtd *rtd)
{
    for (uint32_t i = rtd->data.head; i != rtd->data.tail; i++)
        rtd->data.items[i & (rtd->data.capacity - 1)].other_rtd = NANOS_UNDEFINED;
}

/* An echo that is slower than this, beside a delay that is known, has waited for something. */
static nanos_t slowest_beside(nanos_t known)
{
    return 2 * known + MILLISECOND;
}

static void accept_delay(struct rtd *rtd, nanos_t delay)
{
    if (rtd_is_unchecked(rtd) && rtd->sample.max > slowest_beside(delay)) {
        rtd->sample = (struct delay_summary){0};
        rtd->retracted = true;
    }
    delay_summary_add(&rtd->sample, delay);
    rtd->least = rtd->sample.min;
    rtd->current = delay;
}

nanos_t rtd_acknowledged(struct rtd *rtd, const struct segment *segment, nanos_t *other_rtd)
{
    struct rtd_mark mark = pop_through(&rtd->data, segment->ack);
    nanos_t delay = rtd_interval(rtd, mark.time, segment->time);

    *other_rtd = mark.other_rtd;
    if (delay != NANOS_UNDEFINED) {
        accept_delay(rtd, delay);
        rtd->has_timed_data = true;
    }
    return delay;
}

/* An echo waits until the application has something to send, so one that is slower than an
 * earlier delay is excluded. The first has only the handshake to be checked against. */
static nanos_t slowest_echo(const struct rtd *rtd)
{
    if (rtd->least != NANOS_UNDEFINED)
        return rtd->least;
    return rtd->handshake == NANOS_UNDEFINED ? MAX_DELAY : slowest_beside(rtd->handshake);
}

static nanos_t offer_delay(struct rtd *rtd, nanos_t delay)
{
    if (delay == NANOS_UNDEFINED)
        return delay;
    if (delay <= slowest_echo(rtd)) {
        accept_delay(rtd, delay);
        return delay;
    }
    if (delay < rtd->current) /* that was a delayed ACK, which must not stand for ever */
        rtd->current = rtd->least;
    return NANOS_UNDEFINED;
}

nanos_t rtd_echoed(struct rtd *rtd, const struct segment *segment)
{
    if (!(segment->traits & SEGMENT_TIMESTAMPS))
        return NANOS_UNDEFINED;

    struct rtd_mark mark = pop_through(&rtd->stamps, segment->tsecr);

    return offer_delay(rtd, rtd_interval(rtd, mark.time, segment->time));
}

void rtd_closed(struct rtd *rtd, nanos_t fin, nanos_t ack)
{
    offer_delay(rtd, rtd_interval(rtd, fin, ack));
}
