/* The range of the rate at which a direction delivered its packets. */
#include <math.h>

#include "result/range/range.h"
#include "result/range/stamp_error.h"

/* By how much the delays of a direction may differ, those that were not timed included. A rate
 * needs no synchronised clocks, so this holds without them too. */
static double widest_spread(struct stream_direction of)
{
    struct check spread = {"pdv", "max", .unit = UNIT_NS, .limit = NAN};

    range_of_time(of, &spread);
    return fmin((double)of.stream->config.tmax, spread.value + spread.above);
}

struct delivery delivery_of(struct stream_direction of)
{
    const struct packet_counts *round_trip = &stream_main_figures(of.stream)->packets;
    const struct unseen *unseen = meter_unseen(of.stream->meter, of.direction);
    struct loss_evidence loss = loss_evidence_of(of);
    double gap = SECOND / of.stream->sending.achieved_pps;
    double sending = (double)(round_trip->sent + round_trip->undecided) * gap;
    double arriving = (double)(unseen->last_arrival - unseen->first_arrival);
    double error = 2 * stamp_error_of(of).e + fmax(0, (double)of.stream->rx_wait.max);
    double longest = arriving + gap + error;

    /* A packet that was not seen may have been the first to arrive, or the last. */
    if (range_untimed(of) > 0) {
        double spread = widest_spread(of);

        if (of.direction == DIRECTION_REVERSE)
            spread += meter_reflector(of.stream->meter).late_requests
                          ? INFINITY
                          : widest_spread(
                                (struct stream_direction){of.result, of.stream, DIRECTION_ONE_WAY});
        longest = fmax(longest, sending + spread);
    }
    return (struct delivery){
        .packets = loss.sent - loss.lost,
        .fewest = loss.sent - loss.lost - loss.unsure_received,
        .most = loss.sent + loss.undecided + loss.unattributed - loss_at_least(&loss),
        .seconds = fmax(sending, arriving + gap) / SECOND,
        .shortest = (loss.unsure_received > 0 || unseen->unstamped.count > 0
                         ? sending
                         : fmax(sending, arriving - error)) /
                    SECOND,
        .longest = fmax(sending, longest) / SECOND,
        .first = unseen->first_arrival,
        .last = unseen->last_arrival,
    };
}
