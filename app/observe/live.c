/* Observes a mirror port, or the two ports of a tap.
 *
 * A worker lcore polls, filters and parses, and puts segments on one ring for each port. The
 * control lcore merges the rings by time and runs the observer, which needs the heap. */
#include <rte_launch.h>
#include <rte_ring.h>
#include <sched.h>
#include <stdatomic.h>

#include "base/interrupt.h"
#include "clock/host.h"
#include "observe/observe_run.h"
#include "port/eal/eal.h"

#define MAX_PORTS 2
#define RING_SEGMENTS (1U << 16)
#define BATCH 64
#define SEGMENTS_PER_TURN (1U << 14)
#define IDLE_SLEEP (200 * MICROSECOND)
/* A frame can be stamped, in the kernel or the NIC, a while before it can be received. */
#define STAMP_PIPELINE (10 * MILLISECOND)

_Static_assert(sizeof(struct segment) * RING_SEGMENTS * MAX_PORTS < EAL_WORKER_MEMORY, "");

/* One observed port, and its ring from the worker to the control lcore. */
struct tap_port {
    struct port *port;
    struct port_queue *queue;
    struct rte_ring *ring;
    bool software_stamps;
    /* Every segment before this time is on the ring. Stored with release after they were put. */
    _Atomic nanos_t complete_until;

    /* The control lcore's: taken off the ring, but not yet observed. */
    _Alignas(RTE_CACHE_LINE_SIZE) struct segment batch[BATCH];
    unsigned next;
    unsigned count;
};

struct tap {
    struct tap_port inputs[MAX_PORTS];
    unsigned input_count;
    const struct filter *filter;
    bool crowded;
    atomic_bool stop;

    /* The worker's, until it has ended. */
    _Alignas(RTE_CACHE_LINE_SIZE) struct decoder_counters decoded;
    uint64_t ring_dropped;
    nanos_t longest_stall;
};

/* A full ring drops, and counts it: waiting would make software stamps late instead. */
static void enqueue_segments(struct tap *tap, unsigned index, struct rte_mbuf **frames,
                             uint16_t count)
{
    struct tap_port *input = &tap->inputs[index];
    struct segment segments[PORT_MAX_BURST];
    nanos_t stamps[PORT_MAX_BURST];
    nanos_t now = host_now();
    unsigned taken = 0;

    if (!input->software_stamps)
        port_rx_stamps(input->queue, frames, count, now, stamps);
    for (uint16_t i = 0; i < count; i++) {
        const struct link_frame frame = {
            .time = input->software_stamps ? now : stamps[i],
            .bytes = rte_pktmbuf_mtod(frames[i], const uint8_t *),
            .captured = frames[i]->data_len,
            .length = frames[i]->pkt_len,
            .interface = index,
            .link_type = LINK_ETHERNET,
        };

        taken += decode_frame(&frame, tap->filter, &segments[taken], &tap->decoded);
    }
    rte_pktmbuf_free_bulk(frames, count);
    tap->ring_dropped += taken - rte_ring_sp_enqueue_burst_elem(input->ring, segments,
                                                                sizeof(*segments), taken, NULL);
}

static bool poll_inputs(struct tap *tap, nanos_t now)
{
    bool busy = false;

    for (unsigned i = 0; i < tap->input_count; i++) {
        struct tap_port *input = &tap->inputs[i];
        struct rte_mbuf *frames[PORT_MAX_BURST];
        uint16_t count = port_receive(input->queue, frames, PORT_MAX_BURST);
        nanos_t until = input->software_stamps ? now : now - STAMP_PIPELINE;

        if (count > 0)
            enqueue_segments(tap, i, frames, count);
        else
            atomic_store_explicit(&input->complete_until, until, memory_order_release);
        busy |= count > 0;
    }
    return busy;
}

static int worker_loop(void *arg)
{
    struct tap *tap = arg;
    nanos_t stopped = NANOS_NEVER;

    for (nanos_t before = host_now();;) {
        bool stopping = atomic_load_explicit(&tap->stop, memory_order_relaxed);
        nanos_t now = host_now();
        bool busy = poll_inputs(tap, now);

        tap->longest_stall = RTE_MAX(tap->longest_stall, now - before);
        before = now;
        /* After the stop, drain the ports, but only for a bounded time: traffic may never pause. */
        if (stopping)
            stopped = RTE_MIN(stopped, now);
        if (stopping && (!busy || now - stopped > 10 * STAMP_PIPELINE))
            return 0;
        if (!busy && tap->crowded)
            sched_yield();
    }
}

/* The time of the port's next segment. If none waits, a time before which none will come. */
static nanos_t next_time(struct tap_port *input)
{
    if (input->next < input->count)
        return input->batch[input->next].time;

    nanos_t until = atomic_load_explicit(&input->complete_until, memory_order_acquire);

    input->next = 0;
    input->count = rte_ring_sc_dequeue_burst_elem(input->ring, input->batch, sizeof(*input->batch),
                                                  BATCH, NULL);
    return input->count ? input->batch[0].time : until;
}

/* Gives the observer the earliest segment of all ports. False if an earlier one may yet arrive. */
static bool observe_earliest(struct tap *tap, struct observer *observer)
{
    struct tap_port *earliest = &tap->inputs[0];
    nanos_t time = next_time(earliest);

    if (tap->input_count > 1 && next_time(&tap->inputs[1]) < time)
        earliest = &tap->inputs[1];
    if (earliest->next == earliest->count)
        return false;
    observer_add(observer, &earliest->batch[earliest->next++]);
    return true;
}

static void observe_until_done(struct tap *tap, struct observe_run *run, unsigned worker)
{
    nanos_t duration = run->settings->duration;

    run->t0 = host_now();
    rte_eal_remote_launch(worker_loop, tap, worker);
    fprintf(stderr, "ippmeter: ready, observing %s%s%s\n", run->settings->port,
            tap->input_count > 1 ? " and " : "", run->settings->rx_port);
    while (!interrupt_requested() &&
           (duration == NANOS_UNDEFINED || host_now() - run->t0 < duration) &&
           !run->spool.write_errno) {
        unsigned observed = 0;

        while (observed < SEGMENTS_PER_TURN && observe_earliest(tap, run->observer))
            observed++;
        host_clock_poll();
        for (unsigned i = 0; i < tap->input_count; i++)
            port_poll(tap->inputs[i].port);
        if (observed < SEGMENTS_PER_TURN)
            nanos_sleep(IDLE_SLEEP);
    }
    run->complete = !interrupt_requested();
    atomic_store(&tap->stop, true);
    rte_eal_wait_lcore(worker);
    run->tf = host_now();
    for (unsigned i = 0; i < tap->input_count; i++)
        atomic_store(&tap->inputs[i].complete_until, NANOS_NEVER);
    while (observe_earliest(tap, run->observer))
        ;
}

static void collect_counters(const struct tap *tap, struct observe_run *run)
{
    const struct port_info *first = port_info(tap->inputs[0].port);

    run->decoded = tap->decoded;
    run->ring_dropped = tap->ring_dropped;
    run->knows_drops = true;
    run->stamps = stamp_source_name(first->rx_source);
    for (unsigned i = 0; i < tap->input_count; i++) {
        struct port *port = tap->inputs[i].port;
        const struct port_info *info = port_info(port);

        run->rx_dropped += port_counters(port).rx_dropped;
        run->resolution = RTE_MAX(run->resolution, port_accuracy(port).rx_resolution);
        run->simulated |= info->kind == PORT_SIM;
        if (tap->inputs[i].software_stamps)
            run->longest_stall = tap->longest_stall;
        if (info->rx_source == first->rx_source)
            continue;
        run->stamps = "mixed";
        warnings_add(&run->warnings,
                     "%s has %s stamps and %s has %s stamps, which shifts delay from one half of "
                     "the round trip to the other; use --timestamps software for both",
                     first->name, stamp_source_name(first->rx_source), info->name,
                     stamp_source_name(info->rx_source));
    }
}

static int open_input(struct tap_port *input, const struct port_config *config, unsigned index,
                      int numa_node, struct warnings *warnings, struct error *err)
{
    input->port = port_open(config, warnings, err);
    if (!input->port)
        return -1;
    input->queue = port_queue(input->port, 0);
    input->software_stamps = port_info(input->port)->rx_source == STAMP_SOFTWARE;
    input->ring = rte_ring_create_elem(index ? "observe1" : "observe0", sizeof(struct segment),
                                       RING_SEGMENTS, numa_node, RING_F_SP_ENQ | RING_F_SC_DEQ);
    return input->ring ? 0 : error_no_memory(err);
}

int observe_live(struct observe_run *run, bool verbose, struct error *err)
{
    const struct settings *settings = run->settings;
    struct tap tap = {.input_count = *settings->rx_port ? 2 : 1, .filter = run->filter};
    struct port_config ports[MAX_PORTS];
    const struct eal_config eal = {.ports = ports,
                                   .port_count = tap.input_count,
                                   .workers = 1,
                                   .cpus = settings->cpus,
                                   .extra = settings->eal,
                                   .verbose = verbose};
    struct placement placement;
    int status = 0;

    for (unsigned i = 0; i < tap.input_count; i++)
        ports[i] = (struct port_config){.name = i ? settings->rx_port : settings->port,
                                        .queues = 1,
                                        .receives_tests = true,
                                        .mirror = true,
                                        .timestamps = settings->timestamps};
    if ((run->filter && filter_prepare(run->filter, LINK_ETHERNET, err) < 0) ||
        eal_start(&eal, &placement, &run->warnings, err) < 0)
        return -1;
    tap.crowded = placement.crowded;
    for (unsigned i = 0; i < tap.input_count && status == 0; i++)
        status = open_input(&tap.inputs[i], &ports[i], i, placement.numa_node, &run->warnings, err);
    if (status == 0) {
        observe_until_done(&tap, run, placement.worker_lcores[0]);
        collect_counters(&tap, run);
    }
    for (unsigned i = 0; i < tap.input_count; i++) {
        rte_ring_free(tap.inputs[i].ring);
        if (tap.inputs[i].port)
            port_close(tap.inputs[i].port);
    }
    eal_stop();
    return status;
}
