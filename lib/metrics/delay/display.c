/* Equal bins cover the body of the distribution. One bin holds what lies below it, and bins that
 * grow geometrically hold the tail, so that an outlier cannot squeeze the body into one bar. */
#include "metrics/delay/display.h"

#include "metrics/span.h"

#define BODY_BINS 24
#define BODY_FROM_PERCENT 1
#define BODY_TO_PERCENT 95

unsigned display_bins(const struct distribution *delays, struct display_bin *bins)
{
    const struct moments *moments = &delays->moments;

    if (moments->count == 0)
        return 0;

    nanos_t resolution = (nanos_t)1 << delays->histogram.shift;
    nanos_t body_from = distribution_percentile(delays, BODY_FROM_PERCENT, moments->count, 0);
    nanos_t body_to = distribution_percentile(delays, BODY_TO_PERCENT, moments->count, 0);
    nanos_t width = ((body_to - body_from) / BODY_BINS / resolution + 1) * resolution;
    nanos_t edge = body_from & -resolution;
    nanos_t low = moments->min;
    uint64_t below = 0;
    unsigned count = 0;

    if (edge - low <= width)
        edge = (low & -resolution) + width;
    while (below < moments->count) {
        bool last = count + 1 == SUMMARY_MAX_BINS || edge > moments->max;
        nanos_t high = last ? moments->max : edge - 1;
        uint64_t up_to = distribution_count_up_to(delays, high);

        bins[count++] = (struct display_bin){low, high, up_to - below};
        below = up_to;
        low = edge;
        if (low > body_to)
            width = time_plus(width, width);
        edge = time_plus(edge, width);
    }
    return count;
}
