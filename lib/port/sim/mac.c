#include "port/sim/mac.h"

#include <math.h>

#include "packet/frame.h"

/* Converting to ticks and back can move a time by this much, which must not queue the frame. */
#define TICK_TOLERANCE 2

void sim_mac_init(struct sim_mac *mac, const struct sim_nic_options *options, double speed_bps)
{
    bool ideal = !options->preset && options->schedule_step == 1 && options->wire_drift == 0 &&
                 options->frame_gap == STANDARD_FRAME_GAP;

    mac->byte_nanos = 8e9 / (speed_bps * (1 + options->wire_drift / 1e6));
    mac->overhead = FCS_SIZE + LINE_OVERHEAD + (unsigned)options->frame_gap - STANDARD_FRAME_GAP;
    mac->ring = options->tx_ring || ideal ? (unsigned)options->tx_ring : SIM_MAX_TX_RING;
    mac->report_batch = options->preset ? options->preset->tx_report_batch : 1;
    mac->latency = options->tx_latency + options->tx_jitter;
}

unsigned sim_mac_pending(struct sim_mac *mac, nanos_t now)
{
    while (mac->gone < mac->taken && mac->ends[mac->gone % SIM_MAX_TX_RING] <= now + mac->latency)
        mac->gone++;
    return (unsigned)(mac->taken - mac->gone + mac->gone % mac->report_batch);
}

nanos_t sim_mac_depart(struct sim_mac *mac, nanos_t ready, unsigned length)
{
    if (ready > mac->free) {
        mac->free = ready;
        mac->free_fraction = 0;
    }

    nanos_t departure = mac->free > ready + TICK_TOLERANCE ? mac->free : ready;
    double span = mac->free_fraction + mac->byte_nanos * (length + mac->overhead);

    mac->free += (nanos_t)span;
    mac->free_fraction = span - floor(span);
    mac->ends[mac->taken++ % SIM_MAX_TX_RING] = mac->free;
    return departure;
}
