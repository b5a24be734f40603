#include "procedure/measure/reconfigure.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/flow_replace.h"
#include "procedure/measure/run_warnings.h"
#include "settings/types.h"

/* From choosing the instant of a change to the workers having the new flows. */
#define HEAD_START (20 * MILLISECOND)
#define HEAD_START_PER_STREAM MILLISECOND
/* The next round is made ready this early, so that a stall of this lcore leaves no gap. */
#define ROUND_AHEAD (400 * MILLISECOND)
#define SEED_PURPOSE 0x1e9

/* New flows, which all begin at one instant. */
struct replacement {
    const struct settings *settings;
    bool new_round; /* then every stream gets one, and else only those that settings changes */
    nanos_t at;
    nanos_t end;
    struct stream_part *parts[SETTINGS_MAX_STREAMS];
    unsigned count;
};

static struct round *latest_round(struct measurement *measurement)
{
    return round_at(measurement, measurement->rounds_begun - 1);
}

static int keep_settings(struct measurement *measurement, struct error *err)
{
    size_t size = measurement->settings->stream_count * sizeof(struct stream_settings);

    if (measurement->in_force.streams)
        return 0;
    measurement->in_force = *measurement->settings;
    if (!(measurement->in_force.streams = malloc(size)))
        return error_no_memory(err);
    memcpy(measurement->in_force.streams, measurement->settings->streams, size);
    return 0;
}

/* setups have the new rates and headers. */
static int make_part(struct measurement *measurement, struct replacement *next, unsigned index,
                     const struct stream_setup *setups, struct error *err)
{
    const struct stream_part *last = measurement->newest[index];
    struct flow_spec spec = setups[index].spec;
    struct stream_part *part = next->parts[index] = malloc(sizeof(*part));

    if (!part)
        return error_no_memory(err);
    *part = (struct stream_part){.stream = next->settings->streams[index],
                                 .config = last->config,
                                 .total_pps =
                                     stream_setups_total_pps(setups, next->settings->stream_count),
                                 .round = last->round};
    part->stream.seed = random_seeded(last->stream.seed, SEED_PURPOSE).state & JSON_SAFE_INTEGER;
    part->config.t0 = spec.t0 = next->at;
    part->config.wanted = next->settings->wanted;
    spec.settings = &part->stream;
    spec.end = next->end;
    spec.is_successor = true;
    spec.inherited = last->flow->query_tx;
    spec.count = last->flow->spec.count;
    part->flow =
        flow_create(&spec, (uint16_t)index, tester_port(measurement->tester, spec.tx_port), err);
    next->count++;
    return !part->flow || stream_part_calibrate(part, err) ? -1
                                                           : stream_part_create_meter(part, err);
}

/* In all but their seeds. */
static bool differ(const struct settings *before, const struct settings *after, unsigned index)
{
    json_t *a = settings_stream_to_json(before, &before->streams[index]);
    json_t *b = settings_stream_to_json(after, &after->streams[index]);

    json_object_del(a, "seed");
    json_object_del(b, "seed");

    bool equal = json_equal(a, b);
    json_decref(a);
    json_decref(b);
    return !equal;
}

static int make_parts(struct measurement *measurement, struct replacement *next, struct error *err)
{
    struct stream_setup *setups = malloc(sizeof(measurement->setups));
    int status = setups ? keep_settings(measurement, err) : error_no_memory(err);

    for (unsigned i = 0; status == 0 && i < next->settings->stream_count; i++) {
        setups[i] = measurement->setups[i];
        status = stream_setup_retune(measurement->tester, next->settings, setups, i, err);
    }
    for (unsigned i = 0; status == 0 && i < next->settings->stream_count; i++)
        if (next->new_round || differ(&measurement->in_force, next->settings, i))
            status = make_part(measurement, next, i, setups, err);
    free(setups);
    if (status == 0 && !next->new_round &&
        latest_round(measurement)->part_count + next->count > ROUND_MAX_PARTS)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "a result holds at most %d entries of streams; start a new run",
                         ROUND_MAX_PARTS);
    return status;
}

static void hand_over(struct measurement *measurement, struct replacement *next,
                      const struct daemon_hooks *hooks)
{
    struct flow_replace flows = {.reset_stall = next->new_round};
    struct round *round = latest_round(measurement);

    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        if (next->parts[i])
            measurement->in_force.streams[i] = next->parts[i]->stream;
    if (next->new_round) {
        round->earlier = round_watch(round);
        round->has_successor = true;
        tester_watch_afresh(measurement->tester);
        round = round_open(measurement, &measurement->in_force, next->at);
        json_object_del(round->pipeline, "start");
    }
    for (unsigned i = 0; i < measurement->trial.flow_count; i++) {
        if (!next->parts[i])
            continue;
        flows.flows[i] = measurement->newest[i]->flow;
        flows.next[i] = next->parts[i]->flow;
        flows.flows[i]->spec.end = RTE_MIN(flows.flows[i]->spec.end, next->at);
        next->parts[i]->round = round;
        stream_part_enter(next->parts[i]);
        measurement->failed |= stream_part_announce(next->parts[i], hooks, &measurement->failure);
    }
    run_warnings_of_load(measurement, &round->warnings);
    engine_replace_flows(measurement->tester->engine, &flows);
    measurement->changed = true;
    measurement->last_change = next->at;
}

/* Either all of it happens or none. */
static int replace(struct measurement *measurement, struct replacement *next,
                   const struct daemon_hooks *hooks, struct error *err)
{
    if (make_parts(measurement, next, err)) {
        for (unsigned i = 0; i < next->settings->stream_count; i++)
            stream_part_free(next->parts[i]);
        return -1;
    }
    measurement->in_force.wanted = next->settings->wanted;
    if (next->count > 0)
        hand_over(measurement, next, hooks);
    return 0;
}

static int collect(struct measurement *measurement, const struct daemon_hooks *hooks,
                   struct error *err)
{
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        while (flow_is_retired(measurement->oldest[i]->flow))
            if (stream_part_close(measurement->oldest[i], measurement->oldest[i]->flow->retired_at,
                                  err))
                return -1;
    /* Not before the next has begun, since a run that is stopped ends with a round. */
    while (round_at(measurement, measurement->rounds_delivered)->open == 0 &&
           round_at(measurement, measurement->rounds_delivered + 1)->t0 <
               RTE_MIN(host_now(), measurement->halted))
        if (measurement_deliver_round(measurement, hooks, err))
            return -1;
    return 0;
}

/* Whether the last change has taken place, on this lcore and on the workers. */
static bool is_steady(const struct measurement *measurement, nanos_t now)
{
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        for (const struct stream_part *part = measurement->oldest[i]; part->next; part = part->next)
            if (!flow_successor(part->flow))
                return false;
    return now >= RTE_MAX(measurement->last_change, measurement->t0);
}

/* A sender gives up on a port that takes nothing, as when its link is down. */
static bool has_given_up(const struct measurement *measurement)
{
    for (unsigned i = 0; i < measurement->trial.flow_count; i++) {
        const struct flow *flow = measurement->newest[i]->flow;

        if (atomic_load_explicit(&flow->sender.finished, memory_order_acquire) &&
            flow->sender.refused_since != NANOS_NEVER)
            return measurement->rounds_begun - measurement->rounds_delivered == 1;
    }
    return false;
}

static void begin_round(struct measurement *measurement, const struct daemon_hooks *hooks,
                        nanos_t at)
{
    struct replacement next = {&measurement->in_force, true, at,
                               .end = at + measurement->settings->duration};

    if (measurement->rounds_begun - measurement->rounds_delivered == ROUNDS_MAX_OPEN)
        measurement->tf = RTE_MAX(measurement->tf, host_now() + ROUND_AHEAD);
    else if (replace(measurement, &next, hooks, &measurement->failure))
        measurement->failed = true;
    else
        measurement->tf = next.end;
}

static void change(struct measurement *measurement, const struct daemon_hooks *hooks, nanos_t lead)
{
    const struct settings *settings = hooks->change(hooks->arg);
    struct trial_progress progress;
    struct error err;
    int status;

    if (!settings)
        return;

    struct replacement next = {settings, false, host_now() + lead,
                               .end = measurement->settings->count ? NANOS_NEVER : measurement->tf};
    engine_progress(measurement->tester->engine, &progress);
    if (next.at >= next.end || (measurement->settings->count && !progress.sending))
        status = error_set(&err, STATUS_CANNOT_MEASURE, "it is too late: the run is ending");
    else if (measurement->spread)
        status =
            error_set(&err, STATUS_BAD_INPUT,
                      "a run with a spread stream cannot be changed; stop it and start another");
    else
        status = replace(measurement, &next, hooks, &err);
    hooks->changed(hooks->arg, status ? &err : NULL);
}

void reconfigure_poll(struct measurement *measurement, struct progress_hooks *hooks)
{
    const struct daemon_hooks *daemon = hooks->daemon_hooks;

    if (!daemon || !daemon->change)
        return;
    if (measurement->failed || collect(measurement, daemon, &measurement->failure))
        measurement->failed = hooks->stopped = true;

    nanos_t now = host_now();
    nanos_t lead = HEAD_START + HEAD_START_PER_STREAM * measurement->trial.flow_count +
                   tester_port(measurement->tester, 0)->schedule_horizon;

    if (hooks->stopped || !is_steady(measurement, now))
        return;
    if (daemon->round_ended && now + lead + ROUND_AHEAD >= measurement->tf)
        begin_round(measurement, daemon, RTE_MAX(measurement->tf, now + lead));
    else if (daemon->round_ended && has_given_up(measurement))
        begin_round(measurement, daemon, now + lead);
    else
        change(measurement, daemon, lead);
}
