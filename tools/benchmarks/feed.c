/* Feeds a stats lcore's code alone, through its ring, and prints how many Mpps it takes.
 *
 * Usage: feed KIND PACKETS. Every packet has its own stamps and a delay drawn from 1 to 2 ms, and
 * one in a hundred is lost. KIND is
 *   in-turn    100 Mpps; the packets are recorded in the order of sending
 *   reflected  the same, with a reflector's stamps
 *   shuffled   1 Mpps; they are recorded in the order of arrival, so nearly all are reordered */
#include <stdio.h>
#include <stdlib.h>

#include "clock/host.h"
#include "engine/stats/stats.h"
#include "packet/twamp/twamp.h"

#define T0 (1767607200 * SECOND)
#define TX_BURST 32
#define SEED 7

struct path {
    bool reflected;
    bool shuffled;
    nanos_t gap;
    uint64_t packets;
    uint64_t lost;
    uint32_t replies;
    /* When shuffled: a binary heap of the packets in flight, by time of arrival. */
    struct packet {
        nanos_t arrival;
        uint64_t seq;
    } heap[4096];
    unsigned in_flight;
};

static nanos_t sent_at(const struct path *path, uint64_t seq)
{
    return T0 + (nanos_t)seq * path->gap + (nanos_t)(seq * 7 % 8);
}

/* NANOS_NEVER if it is lost. */
static nanos_t arrival_of(const struct path *path, uint64_t seq)
{
    struct random random = random_seeded(SEED, seq);

    if (random_below(&random, 100) == 0)
        return NANOS_NEVER;
    return sent_at(path, seq) + MILLISECOND + (nanos_t)random_below(&random, MILLISECOND);
}

static void record_arrival(struct path *path, struct recorder *recorder, struct packet packet)
{
    if (packet.arrival == NANOS_NEVER) {
        path->lost++;
        return;
    }

    nanos_t sent = sent_at(path, packet.seq);
    union record_unit *units = recorder_add(
        recorder, (struct record_head){.kind = path->reflected ? RECORD_REPLY : RECORD_ARRIVAL,
                                       .count = 1,
                                       .seq = (uint32_t)packet.seq,
                                       .time = packet.arrival});

    units[1] = (union record_unit){.detail = {.claimed = ntp_from_nanos(sent), .ttl = 64}};
    if (path->reflected) {
        units[1].detail.reflector_seq = path->replies++;
        units[2].reflector.received = units[2].reflector.sent =
            ntp_from_nanos(sent + MILLISECOND / 2);
    }
}

static void heap_push(struct path *path, struct packet packet)
{
    unsigned at = path->in_flight++;

    for (; at > 0 && path->heap[(at - 1) / 2].arrival > packet.arrival; at = (at - 1) / 2)
        path->heap[at] = path->heap[(at - 1) / 2];
    path->heap[at] = packet;
}

static struct packet heap_pop(struct path *path)
{
    struct packet first = path->heap[0], moved = path->heap[--path->in_flight];
    unsigned at = 0;

    for (unsigned child; (child = 2 * at + 1) < path->in_flight; at = child) {
        child += child + 1 < path->in_flight &&
                 path->heap[child + 1].arrival < path->heap[child].arrival;
        if (moved.arrival <= path->heap[child].arrival)
            break;
        path->heap[at] = path->heap[child];
    }
    path->heap[at] = moved;
    return first;
}

/* Records the Tx burst that begins at `first`, and what arrives meanwhile. Past the last packet,
 * only the arrivals go on. */
static void record_tx_burst(struct path *path, struct recorder *recorder, uint64_t first)
{
    uint64_t lag = (uint64_t)(2 * MILLISECOND / path->gap);

    for (uint64_t seq = first; seq < first + TX_BURST && seq < path->packets; seq++) {
        struct packet packet = {arrival_of(path, seq), seq};

        recorder_add(recorder, (struct record_head){.kind = RECORD_SENT,
                                                    .count = 1,
                                                    .seq = (uint32_t)seq,
                                                    .time = sent_at(path, seq)});
        if (path->shuffled && packet.arrival != NANOS_NEVER)
            heap_push(path, packet);
        else if (path->shuffled)
            path->lost++;
    }
    while (path->in_flight > 0 && path->heap[0].arrival < sent_at(path, first))
        record_arrival(path, recorder, heap_pop(path));
    for (uint64_t seq = first - lag, i = 0; !path->shuffled && i < TX_BURST; seq++, i++)
        if (seq < path->packets)
            record_arrival(path, recorder, (struct packet){arrival_of(path, seq), seq});
    if (first % 1024 == 0 && first > lag)
        recorder_add(recorder,
                     (struct record_head){.kind = RECORD_TICK, .time = sent_at(path, first - lag)});
    recorder_flush(recorder);
}

/* Returns the time that the stats code took. The ring is filled while the clock is stopped. */
static nanos_t play(struct path *path, struct recorder *recorder, struct stats *stats)
{
    uint64_t end = path->packets + (uint64_t)(3 * MILLISECOND / path->gap);
    nanos_t busy = 0;

    for (uint64_t seq = 0; seq < end;) {
        for (; seq < end && rte_ring_count(recorder->rings[0]) < 8 * STATS_BATCH_UNITS;
             seq += TX_BURST)
            record_tx_burst(path, recorder, seq);

        nanos_t began = host_now();
        while (stats_poll(stats) > 0)
            continue;
        busy += host_now() - began;
    }
    return busy;
}

static int measure(struct path *path, struct error *err)
{
    static struct recorder recorder = {.shards = 1};
    static struct stats stats = {.ring_count = 1, .lock = PTHREAD_MUTEX_INITIALIZER};
    static struct flow flow;
    struct trial trial = {.flows = {&flow}, .flow_count = 1, .shards = 1};
    struct schedule schedule = schedule_periodic(T0, (double)SECOND / (double)path->gap, 0, SEED);
    struct meter_config config = {
        .kind = path->reflected ? METER_REFLECTED : METER_ONE_WAY,
        .tmax = 3 * SECOND,
        .t0 = T0,
        .interval = SECOND,
        .stamp_slack = 2,
        .wanted = {.percentiles = {50, 95, 99, 99.9}, .percentile_count = 4}};
    size_t size = (size_t)rte_ring_get_memsize_elem(sizeof(union record_unit), RECORD_RING_UNITS);

    stats.rings[0] = recorder.rings[0] = aligned_alloc(RTE_CACHE_LINE_SIZE, size);
    flow.flow_stats =
        flow_stats_create(&(struct stream_settings){.tmax = config.tmax}, T0, &schedule);
    if (!stats.rings[0] || !flow.flow_stats || !(flow.flow_stats->meter = meter_create(&config)))
        return error_no_memory(err);
    rte_ring_init(stats.rings[0], "feed", RECORD_RING_UNITS, RING_F_SP_ENQ | RING_F_SC_DEQ);
    flow.sender.handed = path->packets;
    flow.flow_stats->handed = &flow.sender.handed;
    stats_begin(&stats, &trial);

    nanos_t busy = play(path, &recorder, &stats) - host_now();
    if (meter_finish(flow.flow_stats->meter, sent_at(path, path->packets) + 2 * config.tmax, err))
        return -1;
    busy += host_now();

    struct meter_progress counted = meter_progress(flow.flow_stats->meter);
    if (counted.lost != path->lost || counted.received != path->packets - path->lost)
        return error_set(err, STATUS_CANNOT_MEASURE, "the counts are wrong");
    printf("%.3f\n", (double)path->packets * 1000 / (double)busy);
    return 0;
}

int main(int argc, char **argv)
{
    static struct path path;
    struct error err;

    if (argc != 3) {
        fputs("usage: feed in-turn|reflected|shuffled PACKETS\n", stderr);
        return 2;
    }
    path.reflected = strcmp(argv[1], "reflected") == 0;
    path.shuffled = strcmp(argv[1], "shuffled") == 0;
    path.gap = path.shuffled ? MICROSECOND : 10;
    path.packets = strtoull(argv[2], NULL, 10);
    if (host_clock_start(&err) == 0 && measure(&path, &err) == 0)
        return 0;
    fprintf(stderr, "feed: %s\n", err.message);
    return 3;
}
