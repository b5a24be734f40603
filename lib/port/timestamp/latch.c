#include "port/timestamp/latch.h"

#include <math.h>
#include <rte_common.h>
#include <stdlib.h>
#include <string.h>

#include "clock/host.h"

#define PATIENCE (10 * MILLISECOND)
/* A software stamp may lie a little ahead, where the frame was to follow others onto the wire. */
#define HANDED_SLACK (10 * MICROSECOND)
/* After the first few, the window is sorted for every so many samples. */
#define SUMMARY_EVERY 32
/* Below this, the 97.5th percentile is the maximum, which one cold cache would fix for the run. */
#define FEWEST_FOR_WORST 200

static int compare(const void *a, const void *b)
{
    nanos_t first = *(const nanos_t *)a;
    nanos_t second = *(const nanos_t *)b;

    return (first > second) - (first < second);
}

/* RFC 2330 11.3: the smallest value that this share of the sample does not exceed. */
static nanos_t percentile(const nanos_t *sorted, size_t count, size_t per_mille)
{
    return sorted[(count * per_mille + 999) / 1000 - 1];
}

/* The number of samples below the true median is binomial, whatever their distribution. */
static nanos_t median_error_bound(const nanos_t *sorted, size_t count, nanos_t median)
{
    size_t rank = (size_t)fmax(((double)count - 1.96 * sqrt((double)count)) / 2 - 1, 0);

    return RTE_MAX(median - sorted[rank], sorted[count - 1 - rank] - median);
}

static void summarise(struct latch *latch)
{
    nanos_t sorted[LATCH_WINDOW];
    size_t count = RTE_MIN(latch->samples, (uint64_t)LATCH_WINDOW);

    memcpy(sorted, latch->window, count * sizeof *sorted);
    qsort(sorted, count, sizeof *sorted, compare);
    latch->correction = percentile(sorted, count, 500);
    latch->median_error = median_error_bound(sorted, count, latch->correction);

    nanos_t spread = RTE_MAX(latch->correction - percentile(sorted, count, 25),
                             percentile(sorted, count, 975) - latch->correction);

    if (count < FEWEST_FOR_WORST + SUMMARY_EVERY || spread > latch->spread)
        latch->spread = spread;
}

nanos_t latch_mean_error(const struct latch *latch)
{
    nanos_t count = (nanos_t)latch->error_count;

    return count ? (latch->error_sum + count - 1) / count : latch->median_error;
}

/* ice reports success with the previous value, or an empty one, until the new one is there. */
static nanos_t fresh_time(const struct latch *latch, const struct nic_clock *clock, uint64_t ticks)
{
    const struct clock_line *line = nic_clock_line(clock);

    if (!line || ticks == latch->last_ticks)
        return NANOS_UNDEFINED;

    nanos_t time = clock_line_time(line, ticks);
    nanos_t slack = clock->fit.offset_error + HANDED_SLACK;

    return time >= latch->handed - slack && time <= host_now() + slack ? time : NANOS_UNDEFINED;
}

static void release(struct latch *latch)
{
    latch->first_read = 0;
    atomic_store_explicit(&latch->armed, false, memory_order_release);
    latch_give_up(latch);
}

bool latch_poll(struct latch *latch, const struct nic_clock *clock)
{
    uint64_t ticks;

    if (latch_is_free(latch))
        return false;

    nanos_t now = host_now();
    bool answered = clock->calls.read_latch(clock->calls.nic, &ticks);
    nanos_t time = answered ? fresh_time(latch, clock, ticks) : NANOS_UNDEFINED;

    if (latch->first_read == 0)
        latch->first_read = now;
    if (time == NANOS_UNDEFINED) {
        if (now - latch->first_read > PATIENCE) {
            ++*(answered ? &latch->rejected : &latch->missing);
            release(latch);
        }
        return false;
    }
    latch->last_ticks = ticks;
    latch->error_sum += latch->median_error;
    latch->error_count++;
    latch->window[latch->samples++ % LATCH_WINDOW] = time - latch->handed;
    release(latch);
    if (latch->samples > SUMMARY_EVERY && latch->samples % SUMMARY_EVERY)
        return false;
    summarise(latch);
    return true;
}
