#include "engine/engine.h"

#include <rte_launch.h>
#include <rte_malloc.h>
#include <stdlib.h>

#include "clock/host.h"
#include "engine/flow_replace.h"
#include "packet/reassembly.h"

#define IDLE_SLEEP MILLISECOND

/* The error assumed for a software stamp that replaces a missing hardware one. */
#define FALLBACK_STAMP_ERROR MILLISECOND

struct engine {
    struct port *ports[ENGINE_MAX_PORTS];
    struct neighbours neighbours[ENGINE_MAX_PORTS];
    unsigned port_count;
    struct placement placement;
    struct worker *workers[EAL_MAX_WORKERS];
    unsigned worker_count;
    struct stats *stats[SETTINGS_MAX_STATS_LCORES];
    unsigned stats_count;
    unsigned shards; /* of those, how many the last trial had */
    bool launched;
    struct shared_clock *clock;
};

const char *counter_name(enum counter counter)
{
#define AS_NAME(id, name) #name,
    static const char *const names[] = {COUNTERS(AS_NAME)};
#undef AS_NAME

    return names[counter];
}

static void *allocate(size_t size, int numa_node, struct error *err)
{
    void *memory = rte_zmalloc_socket("engine", size, RTE_CACHE_LINE_SIZE, numa_node);

    if (!memory)
        error_no_memory(err);
    return memory;
}

static int add_worker(struct engine *engine, int numa_node, struct error *err)
{
    struct worker *worker = allocate(sizeof(*worker), numa_node, err);

    if (!worker)
        return -1;
    engine->workers[engine->worker_count++] = worker;
    worker->clock = engine->clock;
    worker->crowded = engine->placement.crowded;
    if (recorder_init(&worker->recorder, engine->stats_count, numa_node, err))
        return -1;
    for (unsigned i = 0; i < engine->stats_count; i++)
        engine->stats[i]->rings[engine->stats[i]->ring_count++] = worker->recorder.rings[i];
    return lcore_cmd_ring_init(&worker->cmds, numa_node, err);
}

static void add_queue(struct engine *engine, struct worker *worker, unsigned port, unsigned queue)
{
    const struct port_info *info = port_info(engine->ports[port]);
    struct queue_ctx *ctx = &worker->queues[worker->queue_count++];

    ctx->worker = worker;
    ctx->queue = port_queue(engine->ports[port], queue);
    ctx->port = port;
    ctx->queue_index = queue;
    ctx->min_rx_burst = (uint16_t)RTE_MAX(info->min_rx_burst, 1U);
    ctx->rx_burst_size = PORT_MAX_BURST;
    ctx->software_rx = info->rx_source == STAMP_SOFTWARE;
    ctx->to_control = engine->neighbours[port].to_control;
    ctx->from_control = queue == 0 ? engine->neighbours[port].from_control : NULL;
    ctx->wants_tcp = &engine->neighbours[port].wants_tcp;
    pacer_init(&ctx->pacer, ctx->queue, info);
}

/* Each queue gets a worker of its own while there are any, and one worker can serve two ports. */
static int assign_queues(struct engine *engine, struct error *err)
{
    unsigned total = 0;

    for (unsigned port = 0; port < engine->port_count; port++) {
        const struct port_info *info = port_info(engine->ports[port]);

        for (unsigned queue = 0; queue < info->queues; queue++, total++) {
            if (total < engine->placement.worker_count && add_worker(engine, info->numa_node, err))
                return -1;
            add_queue(engine, engine->workers[total % engine->worker_count], port, queue);
        }
    }
    return 0;
}

static int allocate_lcores(struct engine *engine, bool with_stats, struct error *err)
{
    int node = engine->placement.numa_node;

    engine->clock = allocate(sizeof(*engine->clock), node, err);
    if (!engine->clock)
        return -1;
    engine_set_clock(engine, NANOS_UNDEFINED, false);
    for (unsigned i = 0; i < engine->port_count; i++)
        if (neighbours_init(&engine->neighbours[i], engine->ports[i], err))
            return -1;
    while (with_stats && engine->stats_count < engine->placement.stats_count) {
        struct stats *stats = allocate(sizeof(*stats), node, err);

        if (!stats)
            return -1;
        stats->shard = engine->stats_count;
        engine->stats[engine->stats_count++] = stats;
        pthread_mutex_init(&stats->lock, NULL);
        if (lcore_cmd_ring_init(&stats->cmds, node, err))
            return -1;
    }
    return assign_queues(engine, err);
}

struct engine *engine_start(struct port *const *ports, unsigned port_count,
                            const struct placement *placement, bool with_stats, struct error *err)
{
    struct engine *engine = calloc(1, sizeof(*engine));

    if (!engine) {
        error_no_memory(err);
        return NULL;
    }
    for (unsigned i = 0; i < port_count; i++)
        engine->ports[i] = ports[i];
    engine->port_count = port_count;
    engine->placement = *placement;
    if (allocate_lcores(engine, with_stats, err)) {
        engine_stop(engine);
        return NULL;
    }
    /* These fail only for an lcore that is busy, and nothing else launches any. */
    for (unsigned i = 0; i < engine->worker_count; i++)
        rte_eal_remote_launch(worker_main, engine->workers[i], placement->worker_lcores[i]);
    for (unsigned i = 0; i < engine->stats_count; i++)
        rte_eal_remote_launch(stats_main, engine->stats[i], placement->first_stats_lcore + i);
    engine->launched = true;
    return engine;
}

static void send_to_workers(struct engine *engine, enum lcore_cmd_kind kind, void *arg)
{
    for (unsigned i = 0; i < engine->worker_count; i++)
        lcore_cmd_send(&engine->workers[i]->cmds, kind, arg);
}

static void send_to_stats(struct engine *engine, enum lcore_cmd_kind kind, void *arg)
{
    for (unsigned i = 0; i < engine->shards; i++)
        lcore_cmd_send(&engine->stats[i]->cmds, kind, arg);
}

static void free_worker(struct worker *worker)
{
    for (unsigned i = 0; i < worker->queue_count; i++) {
        reflector_queue_discard(&worker->queues[i]);
        sessions_destroy(worker->queues[i].reflecting.sessions);
        free(worker->queues[i].reassembly);
    }
    recorder_free(&worker->recorder);
    rte_ring_free(worker->cmds.ring);
    rte_free(worker);
}

void engine_stop(struct engine *engine)
{
    if (!engine)
        return;
    if (engine->launched) {
        send_to_workers(engine, CMD_QUIT, NULL);
        for (unsigned i = 0; i < engine->worker_count; i++)
            rte_eal_wait_lcore(engine->placement.worker_lcores[i]);
        for (unsigned i = 0; i < engine->stats_count; i++) {
            lcore_cmd_send(&engine->stats[i]->cmds, CMD_QUIT, NULL);
            rte_eal_wait_lcore(engine->placement.first_stats_lcore + i);
        }
    }
    for (unsigned i = 0; i < engine->worker_count; i++)
        free_worker(engine->workers[i]);
    for (unsigned i = 0; i < engine->port_count; i++)
        neighbours_free(&engine->neighbours[i]);
    for (unsigned i = 0; i < engine->stats_count; i++) {
        rte_ring_free(engine->stats[i]->cmds.ring);
        rte_free(engine->stats[i]);
    }
    rte_free(engine->clock);
    free(engine);
}

static void reconnect(struct engine *engine, unsigned port, struct warnings *warnings)
{
    const struct port_info *info = port_info(engine->ports[port]);
    struct error err;

    send_to_workers(engine, CMD_QUIT, NULL);
    for (unsigned i = 0; i < engine->worker_count; i++)
        rte_eal_wait_lcore(engine->placement.worker_lcores[i]);
    if (port_reconnect(engine->ports[port], warnings, &err))
        warnings_add(warnings, "%s", err.message);
    else
        warnings_add(warnings,
                     "port %s was set up anew when its link came up at %gGbps, with %s send and %s "
                     "receive stamps",
                     info->name, (double)info->speed_bps / 1e9, stamp_source_name(info->tx_source),
                     stamp_source_name(info->rx_source));
    for (unsigned i = 0; i < engine->worker_count; i++) {
        struct worker *worker = engine->workers[i];

        for (struct queue_ctx *ctx = worker->queues; ctx < worker->queues + worker->queue_count;
             ctx++)
            if (ctx->port == port) {
                ctx->software_rx = info->rx_source == STAMP_SOFTWARE;
                pacer_init(&ctx->pacer, ctx->queue, info);
            }
        rte_eal_remote_launch(worker_main, worker, engine->placement.worker_lcores[i]);
    }
}

void engine_follow_links(struct engine *engine, struct warnings *warnings)
{
    for (unsigned port = 0; port < engine->port_count; port++)
        if (port_link_changed(engine->ports[port]))
            reconnect(engine, port, warnings);
}

void engine_poll(struct engine *engine)
{
    nanos_t step = host_clock_step();

    host_clock_poll();
    if (step != atomic_load_explicit(&engine->clock->step, memory_order_relaxed))
        atomic_store_explicit(&engine->clock->step, step, memory_order_relaxed);
    for (unsigned i = 0; i < engine->port_count; i++) {
        port_poll(engine->ports[i]);
        neighbours_poll(&engine->neighbours[i]);
    }
}

void engine_idle(struct engine *engine)
{
    engine_poll(engine);
    nanos_sleep(IDLE_SLEEP);
}

struct neighbours *engine_neighbours(struct engine *engine, unsigned port)
{
    return &engine->neighbours[port];
}

unsigned engine_worker_count(const struct engine *engine)
{
    return engine->worker_count;
}

void engine_set_clock(struct engine *engine, nanos_t error, bool synchronized)
{
    nanos_t fallback = error == NANOS_UNDEFINED ? error : error + FALLBACK_STAMP_ERROR;

    atomic_store_explicit(&engine->clock->estimate, estimate_encode(error, synchronized),
                          memory_order_relaxed);
    atomic_store_explicit(&engine->clock->untimed_estimate, estimate_encode(fallback, synchronized),
                          memory_order_relaxed);
}

/* For protocol_ops.reassemble. A worker touches its reassembly table only during a trial. */
static int allocate_reassembly(struct engine *engine, struct error *err)
{
    for (unsigned i = 0; i < engine->worker_count; i++) {
        struct worker *worker = engine->workers[i];

        for (struct queue_ctx *ctx = worker->queues; ctx < worker->queues + worker->queue_count;
             ctx++)
            if (!ctx->reassembly && !(ctx->reassembly = calloc(1, sizeof(*ctx->reassembly))))
                return error_no_memory(err);
    }
    return 0;
}

int engine_begin(struct engine *engine, struct trial *trial, struct error *err)
{
    unsigned next_queue[ENGINE_MAX_PORTS] = {0};

    for (unsigned i = 0; i < trial_size(trial); i++)
        if (trial->flows[i]->ops.reassemble && allocate_reassembly(engine, err))
            return -1;
    trial->table =
        flow_table_create(trial->flows, trial_size(trial), engine->placement.numa_node, err);
    if (!trial->table)
        return -1;
    for (unsigned i = 0; i < trial_size(trial); i++) {
        struct flow *flow = trial->flows[i];
        const struct port_info *info = port_info(engine->ports[flow->spec.tx_port]);

        /* Times scheduled from two queues would collide on the one wire. */
        if (info->tx_source != STAMP_SCHEDULED)
            trial->queues[i] = (uint8_t)(next_queue[flow->spec.tx_port]++ % info->queues);
        flow->flow_stats->handed = &flow->sender.handed;
        flow->flow_stats->writer = trial->writer;
        flow->flow_stats->stream = i;
    }
    /* A singleton file has one writer. */
    engine->shards = trial->shards =
        trial->writer ? 1 : RTE_MIN(engine->stats_count, trial_size(trial));
    send_to_stats(engine, CMD_BEGIN, trial);
    send_to_workers(engine, CMD_BEGIN, trial);
    return 0;
}

void engine_progress(struct engine *engine, struct trial_progress *progress)
{
    trial_progress_clear(progress);
    for (unsigned i = 0; i < engine->shards; i++)
        stats_progress(engine->stats[i], progress);
}

void engine_replace_flows(struct engine *engine, struct flow_replace *replace)
{
    for (unsigned i = 0; i < SETTINGS_MAX_STREAMS; i++)
        if (replace->next[i])
            replace->next[i]->flow_stats->handed = &replace->next[i]->sender.handed;
    send_to_workers(engine, CMD_REPLACE, replace);
    /* Refresh the progress: an older one, with every flow finished, would look like the end. */
    send_to_stats(engine, CMD_REPLACE, NULL);
}

void engine_send_query(struct engine *engine, struct flow *flow)
{
    if (flow->ops.control_send)
        flow->ops.control_send(flow, &engine->neighbours[flow->spec.tx_port],
                               engine->clock->estimate);
}

void engine_set_dst_mac(struct engine *engine, struct flow *flow, const struct mac_address *mac)
{
    send_to_workers(engine, CMD_NEXT_HOP, &(struct next_hop_cmd){flow, *mac});
}

void engine_halt(struct engine *engine)
{
    send_to_workers(engine, CMD_HALT, NULL);
}

void engine_end(struct engine *engine, struct trial *trial)
{
    send_to_workers(engine, CMD_END, NULL);
    send_to_stats(engine, CMD_END, NULL);
    trial->ended = NANOS_NEVER;
    for (unsigned i = 0; i < engine->shards; i++)
        trial->ended = RTE_MIN(trial->ended, engine->stats[i]->reached);
    flow_table_destroy(trial->table);
    trial->table = NULL;
}

int engine_reflect(struct engine *engine, const struct reflector *reflector, struct error *err)
{
    const struct reflector_settings *settings = &reflector->settings;
    uint32_t per_worker =
        (settings->max_sessions + engine->worker_count - 1) / engine->worker_count;

    for (unsigned i = 0; i < engine->worker_count; i++) {
        struct queue_ctx *ctx = &engine->workers[i]->queues[0];

        if (settings->stateless || reflector->loopback)
            continue;
        ctx->reflecting.sessions = sessions_create(per_worker, settings->session_timeout,
                                                   port_info(engine->ports[0])->numa_node, err);
        if (!ctx->reflecting.sessions)
            return -1;
    }
    send_to_workers(engine, CMD_REFLECT, (void *)reflector);
    return 0;
}

void engine_set_reflector_addresses(struct engine *engine, struct reflector *reflector,
                                    const struct reflector *from)
{
    send_to_workers(engine, CMD_ADDRESSES, &(struct reflector_addresses_cmd){reflector, from});
}

void engine_set_control_sessions(struct engine *engine, const struct control_sessions *sessions)
{
    send_to_workers(engine, CMD_SESSIONS, (void *)sessions);
}

void engine_stop_reflecting(struct engine *engine)
{
    send_to_workers(engine, CMD_REFLECT, NULL);
    for (unsigned i = 0; i < engine->worker_count; i++) {
        sessions_destroy(engine->workers[i]->queues[0].reflecting.sessions);
        engine->workers[i]->queues[0].reflecting.sessions = NULL;
    }
}

uint64_t engine_counter(const struct engine *engine, enum counter counter)
{
    uint64_t total = 0;

    for (unsigned i = 0; i < engine->worker_count; i++)
        total += atomic_load_explicit(&engine->workers[i]->counters[counter], memory_order_relaxed);
    return total;
}

uint64_t engine_waits(const struct engine *engine, unsigned bin)
{
    uint64_t total = 0;

    for (unsigned i = 0; i < engine->worker_count; i++)
        total += atomic_load_explicit(&engine->workers[i]->waits[bin], memory_order_relaxed);
    return total;
}

nanos_t engine_longest_stall(const struct engine *engine)
{
    nanos_t longest = 0;

    for (unsigned i = 0; i < engine->worker_count; i++)
        longest = RTE_MAX(longest, engine->workers[i]->longest_stall);
    return longest;
}
