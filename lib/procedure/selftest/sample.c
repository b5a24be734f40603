/* What one trial on the cable shows of the tester, and how much of that a stall could explain. */
#include "engine/rx/wait_histogram.h"
#include "procedure/measure/uncertainty.h"
#include "procedure/selftest/loop_step.h"
#include "result/verdict/validity.h"

/* How far the time between a stamp and the wire may vary. The host's stamps have caches and a bus
 * between them and the wire, and a NIC's only its PHY. */
#define HOST_STAMP_ALLOWANCE (10 * MICROSECOND)
#define NIC_STAMP_ALLOWANCE 100

/* A NIC's profile may say that it holds arrivals for longer, but then it is no instrument. */
#define LONGEST_HOLD (50 * MICROSECOND)

/* A looser fit of the clocks would let real faults pass as within their bound. */
#define LOOSEST_FIT (20 * MICROSECOND)

/* A percentile needs this many packets that no stall touched. */
#define LEAST_UNTOUCHED 5

/* No NIC is given a shorter ring, so a stall during which fewer frames come overflows none. */
#define SHORTEST_RING 256

/* After a stall of this length, a sound stamp may be rejected as too old. */
#define STALE_STAMP (50 * MILLISECOND)

struct delays {
    const struct stream_result *stream;
    const uint64_t *waits; /* NULL unless software stamps the arrivals */
    double unseen;         /* how long a stall may have held up the kernel's stamp of any arrival */
    double timed;
    double serialisation;
};

static double percentile(const struct delays *delays, double percent)
{
    return (double)meter_quantile(delays->stream->meter, DIRECTION_ONE_WAY,
                                  round(percent * 1000) / 1000, LOSSES_LEFT_OUT) -
           delays->serialisation;
}

/* If a share s of the packets is set aside, percentile p of the rest lies between percentiles
 * p(1 - s) and p(1 - s) + 100s of them all. The late packets are set aside. A wait for the stamp
 * only lengthens a delay, so for the low end those that waited over some W are set aside too, and W
 * is taken off. Every W gives a valid end, and the highest is kept. */
static struct loop_figure figure_at(const struct delays *delays, double percent, double late)
{
    double untouched = delays->timed - late;
    struct loop_figure figure = {NAN, -INFINITY, INFINITY};

    if (delays->timed > 0)
        figure.value = percentile(delays, percent);
    if (untouched < LEAST_UNTOUCHED)
        return figure;
    figure.high = percentile(delays, 100 - (100 - percent) * untouched / delays->timed);
    /* No packet waits from before it was sent. */
    figure.low = fmin(0, percentile(delays, 100 / delays->timed));
    if (!delays->waits) {
        figure.low = fmax(figure.low,
                          percentile(delays, percent * untouched / delays->timed) - delays->unseen);
        return figure;
    }
    for (unsigned bin = WAIT_BINS; bin-- > 0 && untouched >= LEAST_UNTOUCHED;) {
        if (delays->waits[bin])
            figure.low = fmax(figure.low, percentile(delays, percent * untouched / delays->timed) -
                                              (double)wait_bin_top(bin));
        untouched -= (double)delays->waits[bin];
    }
    return figure;
}

static double allowance_of(enum stamp_source source)
{
    return source == STAMP_SCHEDULED || source == STAMP_HARDWARE ? NIC_STAMP_ALLOWANCE
                                                                 : HOST_STAMP_ALLOWANCE;
}

static void take_delays(struct loop_sample *sample, const struct delays *delays, double late)
{
    struct loop_figure least = figure_at(delays, 5, 0), most = figure_at(delays, 95, 0);

    for (enum loop_quartile i = 0; i < LOOP_QUARTILE_COUNT; i++)
        sample->quartiles[i] = figure_at(delays, 25 * (i + 1), late);
    sample->variation = (struct loop_figure){most.value - least.value,
                                             fmax(0, most.low - least.high), most.high - least.low};
}

static void take_faults(struct loop_sample *sample, const struct loop_step *step,
                        const struct port_info *tx, const struct trial_result *trial)
{
    const struct stream_result *stream = trial->streams[0];
    const struct figures *figures = stream_main_figures(stream);
    uint64_t lost = figures->packets.lost;
    uint64_t dropped = RTE_MIN(lost, (uint64_t)doubt_tester_drops(trial));

    sample->faults[LOOP_CLOCK_FAULT] = trial->faults.clock_faults;
    sample->faults[LOOP_LOST] = lost - dropped;
    sample->by_stall[LOOP_LOST] = 2 * sample->stall >= stream->config.tmax;
    sample->faults[LOOP_DROPPED] = dropped;
    /* The frames that were due during a stall come in one burst. */
    sample->by_stall[LOOP_DROPPED] =
        (double)RTE_MAX(sample->stall, stream->sending.longest_error) * step->pps >=
        SHORTEST_RING * SECOND;
    sample->faults[LOOP_MISORDERED] = known_or_zero(figures->reordering.reordered) +
                                      known_or_zero(figures->duplication.duplicates);
    sample->faults[LOOP_SENT_UNTIMED] = stream->sent_untimed;
    sample->by_stall[LOOP_SENT_UNTIMED] =
        tx->tx_source == STAMP_SCHEDULED
            ? !tx->never_late && sample->stall > tx->schedule_margin
            : (tx->tx_source == STAMP_KERNEL || tx->tx_source == STAMP_HARDWARE) &&
                  sample->stall > STALE_STAMP;
    sample->faults[LOOP_ARRIVED_UNTIMED] = stream->arrived_untimed;
    sample->by_stall[LOOP_ARRIVED_UNTIMED] = sample->stall > STALE_STAMP;
}

static enum cause doubt_of(const struct loop_step *step, const struct stream_result *stream)
{
    if (stream->clock.fit > LOOSEST_FIT)
        return CAUSE_CLOCKS;
    if (step->under_load && !doubt_load_was_offered(stream))
        return CAUSE_LOAD_NOT_OFFERED;
    return CAUSE_NONE;
}

struct loop_sample loop_sample_of(const struct tester *tester, const struct loop_step *step,
                                  const struct trial_result *trial,
                                  const struct tester_counts *counts)
{
    const struct port_info *tx = tester_port(tester, step->reverse);
    const struct port_info *rx = tester_port(tester, step->reverse ? 0 : tester->port_count - 1);
    const struct stream_result *stream = trial->streams[0];
    const struct packet_counts *packets = &stream_main_figures(stream)->packets;
    struct delays delays = {
        .stream = stream,
        .waits = rx->rx_source == STAMP_SOFTWARE ? counts->waits : NULL,
        .unseen = rx->rx_source == STAMP_KERNEL ? (double)trial->faults.longest_stall : 0,
        .timed = (double)packets->timed,
        .serialisation = tx->has_wire && tx->speed_bps
                             ? 8.0 * step->frame_size * SECOND / (double)tx->speed_bps
                             : 0,
    };
    /* A hold only lengthens delays, so it counts once between two steps, and not once for each. */
    nanos_t hold = rx->rx_source == STAMP_HARDWARE ? 0 : stream->clock.rx_resolution - 1;
    struct loop_sample sample = {
        .sent = packets->sent,
        .received = packets->received,
        .achieved_pps = stream->sending.achieved_pps,
        .stall = RTE_MAX(trial->faults.longest_stall, stream->rx_wait.max),
        .bound = (double)(uncertainty_total(&stream->clock) - hold),
        .allowance = allowance_of(tx->tx_source) + allowance_of(rx->rx_source) +
                     (double)RTE_MIN(hold, LONGEST_HOLD),
        .doubt = doubt_of(step, stream),
        .faults[LOOP_LINK_FAULT] = counts->port.rx_errors + counts->port.pause_frames +
                                   tester->watch.link_was_down[0] + tester->watch.link_was_down[1],
    };

    /* Late packets leave in bursts, and so say nothing about the rate that was asked for. */
    take_delays(&sample, &delays, step->groups & LOOP_RATE ? doubt_sent_late(stream) : 0);
    take_faults(&sample, step, tx, trial);
    return sample;
}

double loop_fault_limit(enum loop_fault fault)
{
    /* e speaks for 95% of the packets. A NIC that stamps every arrival misses hardly any. */
    return fault == LOOP_SENT_UNTIMED ? 0.05 : fault == LOOP_ARRIVED_UNTIMED ? 0.001 : 0;
}

double loop_variation_limit(const struct loop_sample *sample)
{
    return sample->allowance + 2 * sample->bound;
}

double loop_sample_blur(const struct loop_sample *sample)
{
    /* A check sets two samples' ranges against one limit, and they mostly overlap. */
    double room = 0.6 * (sample->allowance + sample->bound), widest = 0;
    double limit = loop_variation_limit(sample);
    unsigned flaws = (sample->doubt != CAUSE_NONE) +
                     (sample->variation.low <= limit && sample->variation.high > limit);

    for (enum loop_quartile i = 0; i < LOOP_QUARTILE_COUNT; i++)
        widest = fmax(widest, sample->quartiles[i].high - sample->quartiles[i].low);
    for (enum loop_fault i = 0; i < LOOP_FAULT_COUNT; i++)
        flaws += sample->by_stall[i] &&
                 (double)sample->faults[i] > loop_fault_limit(i) * (double)sample->sent;

    /* From 0 to 2, and 1 where the widest range just fills the room. */
    return 2 * flaws + 2 - 2 * room / (room + widest);
}
