#include "engine/stats/stats.h"

#include <rte_ring_peek_zc.h>

#include "clock/host.h"
#include "engine/flow_replace.h"

/* Polling a ring eagerly drags its cache lines back and forth, and halves the worker's rate. */
#define BUSY_PAUSE (50 * MICROSECOND)
#define IDLE_PAUSE MILLISECOND
#define FEW_UNITS 16

#define ADVANCE_PERIOD (2 * MILLISECOND)

/* Takes the whole records among count units, and returns their units. */
static unsigned read_records(struct stats *stats, unsigned worker, const union record_unit *units,
                             unsigned count)
{
    unsigned at = 0;

    while (at < count) {
        const struct record_head *head = &units[at].head;
        struct flow *oldest = stats->chains[head->flow].oldest;
        unsigned size = record_units(head->kind);

        if (size > count - at)
            break;
        if (head->kind == RECORD_TICK)
            stats->ticks[worker] = RTE_MAX(stats->ticks[worker], head->time);
        else if (unlikely(flow_successor(oldest)))
            flow_stats_record(flow_replace_find(oldest, head)->flow_stats, &units[at]);
        else
            size = flow_stats_records(oldest->flow_stats, &units[at], count - at);
        at += size;
    }
    return at;
}

/* Reads the records where they lie in the ring, and returns how many units there were. */
static unsigned drain(struct stats *stats, unsigned worker)
{
    struct rte_ring *ring = stats->rings[worker];
    union record_unit wrapped[RECORD_MAX_UNITS];
    struct rte_ring_zc_data parts;
    unsigned count = rte_ring_dequeue_zc_burst_elem_start(ring, sizeof(*wrapped), STATS_BATCH_UNITS,
                                                          &parts, NULL);

    if (count == 0)
        return 0;

    const union record_unit *units = parts.ptr1;
    unsigned taken = read_records(stats, worker, units, parts.n1);
    unsigned size = taken < parts.n1 ? record_units(units[taken].head.kind) : 0;

    rte_ring_dequeue_zc_elem_finish(ring, taken);
    /* Workers enqueue whole records, so one that the batch or the ring's end cut is all there. */
    if (size > 0 && rte_ring_sc_dequeue_bulk_elem(ring, wrapped, sizeof(*wrapped), size, NULL))
        read_records(stats, worker, wrapped, size);
    return count;
}

static unsigned drain_all(struct stats *stats)
{
    unsigned most = 0;

    for (unsigned i = 0; i < stats->ring_count; i++)
        most = RTE_MAX(most, drain(stats, i));
    return most;
}

void trial_progress_clear(struct trial_progress *progress)
{
    progress->sending = false;
    progress->done = true;
    for (unsigned i = 0; i < SETTINGS_MAX_STREAMS; i++)
        progress->flows[i] = (struct meter_progress){
            .min = NANOS_UNDEFINED, .mean = NANOS_UNDEFINED, .max = NANOS_UNDEFINED};
}

static void add_progress(struct meter_progress *sum, struct meter_progress part)
{
    progress_add_counts(sum, part);
    if (part.min == NANOS_UNDEFINED)
        return;
    if (sum->min == NANOS_UNDEFINED) {
        sum->min = part.min;
        sum->mean = part.mean;
    }
    sum->min = RTE_MIN(sum->min, part.min);
    sum->max = RTE_MAX(sum->max, part.max);
    sum->mean += (nanos_t)((__int128)(part.mean - sum->mean) * part.received / sum->received);
}

static void advance(struct stats *stats)
{
    const struct trial *trial = stats->trial;
    struct trial_progress progress;
    nanos_t now = NANOS_NEVER;

    trial_progress_clear(&progress);
    for (unsigned i = 0; i < stats->ring_count; i++)
        now = RTE_MIN(now, stats->ticks[i]);
    stats->reached = now;
    for (unsigned i = stats->shard; i < trial_size(trial); i += trial->shards) {
        struct flow *flow = flow_replace_advance(&stats->chains[i], now, &progress.done);
        bool finished = atomic_load_explicit(&flow->sender.finished, memory_order_acquire);
        nanos_t reached = flow_stats_advance(flow->flow_stats, now);

        stats->reached = RTE_MIN(stats->reached, reached);
        progress.sending |= !finished;
        progress.done &= finished && flow_stats_is_done(flow->flow_stats, reached);
        add_progress(&progress.flows[flow->stream], flow_replace_progress(&stats->chains[i]));
    }
    if (trial->writer)
        singleton_writer_advance(trial->writer, stats->reached);

    pthread_mutex_lock(&stats->lock);
    stats->progress = progress;
    pthread_mutex_unlock(&stats->lock);
}

void stats_begin(struct stats *stats, const struct trial *trial)
{
    stats->trial = trial;
    for (unsigned i = stats->shard; i < trial_size(trial); i += trial->shards)
        stats->chains[i] = (struct flow_chain){.oldest = trial->flows[i]};
    advance(stats);
}

unsigned stats_poll(struct stats *stats)
{
    unsigned units = drain_all(stats);
    nanos_t now = host_now();

    if (now - stats->advanced >= ADVANCE_PERIOD) {
        advance(stats);
        stats->advanced = now;
    }
    return units;
}

/* False for CMD_QUIT. */
static bool handle_cmd(struct stats *stats, struct lcore_cmd cmd)
{
    if (cmd.kind == CMD_BEGIN) {
        stats_begin(stats, cmd.arg);
    } else if (cmd.kind == CMD_REPLACE) {
        advance(stats);
    } else if (cmd.kind == CMD_END) {
        while (drain_all(stats) > 0)
            continue;
        for (unsigned i = stats->shard; i < trial_size(stats->trial); i += stats->trial->shards)
            for (struct flow *flow = stats->chains[i].oldest; flow; flow = flow_successor(flow))
                if (flow->ops.flush)
                    flow->ops.flush(flow->flow_stats);
        advance(stats);
        stats->trial = NULL;
    }
    lcore_cmd_done(&stats->cmds);
    return cmd.kind != CMD_QUIT;
}

int stats_main(void *arg)
{
    struct stats *stats = arg;
    struct lcore_cmd cmd;

    while (!lcore_cmd_take(&stats->cmds, &cmd) || handle_cmd(stats, cmd)) {
        unsigned units = stats->trial ? stats_poll(stats) : 0;

        if (units < STATS_BATCH_UNITS)
            nanos_sleep(units < FEW_UNITS ? IDLE_PAUSE : BUSY_PAUSE);
    }
    return 0;
}

void stats_progress(struct stats *stats, struct trial_progress *progress)
{
    pthread_mutex_lock(&stats->lock);
    progress->sending |= stats->progress.sending;
    progress->done &= stats->progress.done;
    for (unsigned i = 0; i < SETTINGS_MAX_STREAMS; i++)
        add_progress(&progress->flows[i], stats->progress.flows[i]);
    pthread_mutex_unlock(&stats->lock);
}
