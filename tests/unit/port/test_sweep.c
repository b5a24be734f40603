/* The pacer on each simulated NIC, from 90% to 100% of line rate, with every stamp held to the time
 * at which the frame really was on the wire. Time is invented, so the host's speed plays no part.
 */
#include <math.h>
#include <stdlib.h>

#include "../unit.h"
#include "base/random.h"
#include "clock/host.h"
#include "engine/tx/pacer.h"
#include "port/eal/eal.h"
#include "port/sim/path.h"

#define FRAMES 6000
#define BURST 8
#define CABLE 50
/* A turn of the worker's loop takes up to this long. */
#define TURN 40
/* While a port opens, reading the clock takes this long. */
#define READ_TIME 100
/* Converting between ticks and nanoseconds, and whole nanoseconds for a time on the wire. */
#define ROUNDING 4

#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

struct outcome {
    unsigned untimed;
    unsigned wrong;    /* timed, and sent further from the stamp than the bound allows */
    nanos_t worst_tx;  /* of the timed frames: the true time less the stamp */
    nanos_t worst_rx;  /* the same for arrivals */
    double line_share; /* of the nominal line rate, that was delivered */
};

static nanos_t now, polled_at;
static bool opening;
static struct random chance;
static struct port *port;
static char port_name[SETTINGS_TEXT_SIZE];
static struct pacer pacer;
static nanos_t departures[FRAMES], stamps[FRAMES];
static unsigned departed, arrived;

WRAP(nanos_t, host_kernel_now, void)
{
    now += opening ? READ_TIME : 0;
    return now ? now : __real_host_kernel_now();
}

WRAP(void, host_clock_poll, void)
{
}

WRAP(void, nanos_sleep, nanos_t span)
{
    if (now)
        now += span;
    else
        __real_nanos_sleep(span);
}

WRAP(void, path_send, struct sim_path *path, uint8_t *data, uint16_t length, nanos_t departure)
{
    departures[departed++] = departure;
    __real_path_send(path, data, length, departure);
}

static void open_nic(const char *options, double speed, enum timestamps timestamps)
{
    struct warnings warnings = {0};
    struct error err;

    port_close(port);
    snprintf(port_name, sizeof port_name, "sim:%s,speed=%.0fbps,delay=%dns,horizon=1ms,strict",
             options, speed, CABLE);
    opening = true;
    port = port_open(&(struct port_config){.name = port_name,
                                           .queues = 1,
                                           .max_frame = 9000,
                                           .sends_tests = true,
                                           .receives_tests = true,
                                           .timestamps = timestamps},
                     &warnings, &err);
    opening = false;
    assert_accepted(port ? 0 : -1, &err);
    warnings_free(&warnings);
    memset(&pacer, 0, sizeof pacer);
    pacer_init(&pacer, port_queue(port, 0), port_info(port));
}

static double line_nanos(unsigned bytes)
{
    return 8e9 * bytes / (double)port_info(port)->speed_bps;
}

static nanos_t further(nanos_t worst, nanos_t error)
{
    return llabs(error) > llabs(worst) ? error : worst;
}

static nanos_t true_arrival(unsigned index, unsigned size)
{
    return departures[index] + CABLE + llround(line_nanos(size));
}

static void receive(unsigned size, struct outcome *outcome)
{
    struct port_queue *queue = port_queue(port, 0);
    struct rte_mbuf *frames[PORT_MAX_BURST];
    nanos_t times[PORT_MAX_BURST] = {0};

    for (uint16_t count; (count = port_receive(queue, frames, PORT_MAX_BURST)) > 0;) {
        if (port_info(port)->rx_source == STAMP_HARDWARE)
            port_rx_stamps(queue, frames, count, now, times);
        for (unsigned i = 0; i < count; i++) {
            nanos_t stamp = port_info(port)->rx_source == STAMP_HARDWARE ? times[i] : now;

            assert_true(stamp != NANOS_UNDEFINED);
            outcome->worst_rx = further(outcome->worst_rx, true_arrival(arrived++, size) - stamp);
        }
        rte_pktmbuf_free_bulk(frames, count);
    }
    if (now - polled_at >= MILLISECOND) {
        port_poll(port);
        polled_at = now;
    }
}

static unsigned send_due(unsigned first, unsigned size, nanos_t t0, double period)
{
    struct rte_mbuf *frames[BURST];
    struct tx_times times;
    nanos_t due[BURST];
    uint16_t count = 0;

    while (count < BURST && first + count < FRAMES &&
           (due[count] = t0 + llround(period * (first + count))) <= now + pacer.lead)
        count++;
    if (count == 0 || !pacer_is_ready(&pacer, now))
        return 0;
    assert_int_equal(rte_pktmbuf_alloc_bulk(pacer.queue->pool, frames, count), 0);
    for (unsigned i = 0; i < count; i++) {
        frames[i]->pkt_len = frames[i]->data_len = (uint16_t)(size - FCS_SIZE);
        memset(rte_pktmbuf_mtod(frames[i], void *), 0, MIN_FRAME_LENGTH);
    }
    pacer_plan(&pacer, frames, count, due, now, &times);

    uint16_t sent = pacer_send(&pacer, frames, count, &times, NO_FLOW, 0);

    rte_pktmbuf_free_bulk(frames + sent, count - sent);
    for (unsigned i = 0; i < sent; i++)
        stamps[first + i] = times.missed ? NANOS_UNDEFINED : times.times[i];
    return sent;
}

/* How often an idle worker looks, which is all the oftener for short frames. */
static nanos_t idle_turn(unsigned size)
{
    return RTE_MIN(TURN + (nanos_t)line_nanos(size), (nanos_t)(1500));
}

/* docs/clocks.md: a software stamp takes the wire to run at its nominal speed. */
static nanos_t tx_bound(double wire_ppm, unsigned size)
{
    double busy = (double)(SOFTWARE_BACKLOG << WIRE_TOLERANCE_SHIFT) + BURST * line_nanos(size);

    return port_accuracy(port).tx_resolution + ROUNDING +
           (pacer.scheduled ? 0 : (nanos_t)ceil(2 * fabs(wire_ppm) / 1e6 * busy));
}

static struct outcome run(unsigned size, double load, nanos_t bound)
{
    double period = line_nanos(size + LINE_OVERHEAD) / load;
    nanos_t t0 = now + 2 * MILLISECOND;
    struct outcome outcome = {0};

    departed = arrived = 0;
    now = t0 - pacer.lead;
    for (unsigned sent = 0; arrived < FRAMES; receive(size, &outcome)) {
        unsigned more = send_due(sent, size, t0, period);

        sent += more;
        now += 1 + (nanos_t)random_below(&chance, (uint64_t)(more ? TURN : idle_turn(size)));
    }
    for (unsigned i = 0; i < FRAMES; i++) {
        if (stamps[i] == NANOS_UNDEFINED) {
            outcome.untimed++;
            continue;
        }
        outcome.worst_tx = further(outcome.worst_tx, departures[i] - stamps[i]);
        outcome.wrong += llabs(departures[i] - stamps[i]) > bound;
    }
    /* Less one step of a scheduler, by which the first and the last frame may differ. */
    outcome.line_share = line_nanos(size + LINE_OVERHEAD) * (FRAMES - 1) /
                         (double)(departures[FRAMES - 1] - departures[0] - bound);
    return outcome;
}

static unsigned check_point(unsigned size, double load, double wire_ppm)
{
    const struct port_info *info = port_info(port);
    nanos_t bound = tx_bound(wire_ppm, size);
    struct outcome outcome = run(size, load, bound);
    nanos_t rx_bound = port_accuracy(port).rx_resolution + ROUNDING +
                       (info->rx_source == STAMP_SOFTWARE ? idle_turn(size) : 0);
    /* Where the port says that it cannot carry the load, a run warns of it. */
    double most = port_max_pps(info, size) * line_nanos(size + LINE_OVERHEAD) / 1e9;
    double promised = most < 0.999 * load ? 0.98 * most : 0.999 * load;

    if (outcome.wrong == 0 && outcome.untimed == 0 && llabs(outcome.worst_rx) <= rx_bound &&
        outcome.line_share >= promised)
        return 0;
    print_error("%s, %u bytes at %g%%: sent up to %ld ns after the stamp (bound %ld), arrived %ld "
                "ns after it (bound %ld), %u untimed, delivered %.3f%% (promised %.3f%%)\n",
                port_name, size, 100 * load, outcome.worst_tx, bound, outcome.worst_rx, rx_bound,
                outcome.untimed, 100 * outcome.line_share, 100 * promised);
    return 1;
}

/* Each speed gets an oscillator and a scheduler's phase drawn at random. */
static void sweep(const char *nic, nanos_t phases, enum timestamps timestamps, const double *gbps)
{
    static const unsigned sizes[] = {64, 512, 1024, 1518, 9000};
    static const double loads[] = {0.9, 0.99, 0.995, 0.997, 0.999, 1};
    unsigned faults = 0;

    for (int sign = -1; *gbps; gbps++, sign = -sign) {
        double wire_ppm = sign * (20 + (double)random_below(&chance, 181));
        char options[128];

        snprintf(options, sizeof options, "%s,wire_drift=%g,drift=%g,schedule_phase=%luns", nic,
                 wire_ppm, wire_ppm, random_below(&chance, (uint64_t)phases));
        open_nic(options, *gbps * 1e9, timestamps);
        FOR_EACH (size, sizes)
            FOR_EACH (load, loads)
                faults += check_point(*size, *load, wire_ppm);
        assert_int_equal(port_counters(port).tx_backlogs, 0);
    }
    assert_int_equal(faults, 0);
}

#define GBPS(...) ((const double[]){__VA_ARGS__, 0})

TEST(connectx6_dx)
{
    sweep("nic=cx6dx", 500, TIMESTAMPS_AUTO, GBPS(10, 25, 100));
}

TEST(connectx7)
{
    sweep("nic=cx7", 1, TIMESTAMPS_AUTO, GBPS(25, 200));
}

TEST(e810)
{
    sweep("nic=e810", 1, TIMESTAMPS_AUTO, GBPS(10, 100));
    sweep("nic=e810", 1, TIMESTAMPS_SOFTWARE, GBPS(25));
}

TEST(e830)
{
    sweep("nic=e830", 1, TIMESTAMPS_AUTO, GBPS(10, 100));
}

TEST(x710)
{
    sweep("nic=x710", 1, TIMESTAMPS_AUTO, GBPS(10, 40));
}

TEST(i210)
{
    sweep("nic=i210", 1, TIMESTAMPS_AUTO, GBPS(1));
}

TEST(i226)
{
    sweep("nic=i226", 1, TIMESTAMPS_AUTO, GBPS(2.5, 1));
    sweep("nic=i226", 1, TIMESTAMPS_SOFTWARE, GBPS(2.5));
}

TEST(the_ways_one_by_one)
{
    sweep("schedule_step=2us,tx_ring=2048", 2000, TIMESTAMPS_AUTO, GBPS(10));
    sweep("nic=latch,frame_gap=20,rx_batch=8", 1, TIMESTAMPS_AUTO, GBPS(10));
    sweep("nic=none,rx_hold=100us,tx_ring=256", 1, TIMESTAMPS_AUTO, GBPS(10));
}

TEST(only_a_wide_gap_or_a_short_ring_keeps_a_port_from_line_rate)
{
    open_nic("nic=i226", 2.5e9, TIMESTAMPS_AUTO);
    assert_in_range(port_max_pps(port_info(port), 1518), 202550, 2.5e9 / 8 / (1518 + 23));
    open_nic("nic=cx6dx", 100e9, TIMESTAMPS_AUTO);
    assert_in_range(port_max_pps(port_info(port), 512), 0.999 * 100e9 / 8 / 532, 100e9 / 8 / 532);
    assert_in_range(port_max_pps(port_info(port), 64), 30e6, 4096 / 100e-6);
}

TEST(a_lone_arrival_waits_no_longer_than_stated)
{
    static const char *const nics[] = {"nic=i210", "nic=x710", "nic=none,rx_batch=4,rx_hold=1ms"};
    static const nanos_t holds[] = {0, 32 * MICROSECOND, MILLISECOND};

    FOR_EACH (nic, nics) {
        struct outcome outcome = {0};
        nanos_t hold = holds[nic - nics];

        open_nic(*nic, 1e9, TIMESTAMPS_AUTO);
        departed = arrived = 0;
        assert_int_equal(send_due(0, 64, now, 1e9), 1);
        for (; arrived == 0; now += 100)
            receive(64, &outcome);
        assert_in_range(-outcome.worst_rx, hold, hold + 100);
        assert_int_equal(port_accuracy(port).rx_resolution, hold + 1);
    }
}

/* No profile foresees a wire that is 3% slow. The first frames have their stamps before the NIC can
 * report them late: as many as are handed over ahead, or fill the ring where nothing is reported.
 */
TEST(frames_that_queue_in_the_nic_are_untimed)
{
    static const struct {
        const char *options;
        unsigned most_wrong;
    } nics[] = {
        {"nic=none,wire_drift=-30000", 100},
        {"nic=scheduled,wire_drift=-30000", 200},
        {"nic=i210,wire_drift=-30000", 700},
        {"nic=cx6dx,wire_drift=-30000", 1300},
        {"nic=x710,wire_drift=-30000,tx_ring=128", 4300},
    };

    FOR_EACH (nic, nics) {
        open_nic(nic->options, 1e9, TIMESTAMPS_AUTO);

        struct outcome overloaded = run(1518, 1, MICROSECOND);

        assert_in_range(overloaded.wrong, 0, nic->most_wrong);
        assert_in_range(overloaded.untimed, FRAMES - nic->most_wrong, FRAMES);
        assert_true(port_counters(port).tx_backlogs > 0);
        now += SECOND;

        struct outcome relieved = run(1518, 0.9, MICROSECOND);

        assert_int_equal(relieved.wrong + relieved.untimed, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(connectx6_dx),
        cmocka_unit_test(connectx7),
        cmocka_unit_test(e810),
        cmocka_unit_test(e830),
        cmocka_unit_test(x710),
        cmocka_unit_test(i210),
        cmocka_unit_test(i226),
        cmocka_unit_test(the_ways_one_by_one),
        cmocka_unit_test(only_a_wide_gap_or_a_short_ring_keeps_a_port_from_line_rate),
        cmocka_unit_test(a_lone_arrival_waits_no_longer_than_stated),
        cmocka_unit_test(frames_that_queue_in_the_nic_are_untimed),
    };
    struct port_config ports[] = {{.name = "sim", .queues = 1}};
    struct eal_config config = {.ports = ports, .port_count = 1, .workers = 1};
    struct warnings warnings = {0};
    struct placement placement;
    struct error err;

    assert_accepted(eal_start(&config, &placement, &warnings, &err), &err);
    warnings_free(&warnings);
    now = host_now();
    host_clock.uses_tsc = false;
    chance = random_seeded(1, 0);

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    port_close(port);
    eal_stop();
    return failed;
}
