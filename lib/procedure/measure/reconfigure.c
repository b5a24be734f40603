#include <stdlib.h>

#include "clock/host.h"
#include "engine/flow_replace.h"
#include "procedure/measure/stream_part.h"
#include "settings/types.h"

/* From choosing the instant of a change to the workers having the new flows. */
#define HEAD_START (20 * MILLISECOND)
#define HEAD_START_PER_STREAM MILLISECOND

/* The next round is made ready this early, so that a stall of this lcore leaves no gap. */
#define ROUND_AHEAD (400 * MILLISECOND)

#define SEED_PURPOSE 0x1e9

struct reconfigure {
    struct measurement *whole;
    const struct daemon_hooks *daemon_hooks;
    struct settings settings; /* those in force, with streams of its own */
    struct stream_part *oldest[SETTINGS_MAX_STREAMS];
    struct stream_part *newest[SETTINGS_MAX_STREAMS];
    struct round rounds[RECONFIGURE_MAX_ROUNDS];
    unsigned delivered; /* rounds */
    unsigned begun;
    nanos_t last_cut;
    bool failed;
    struct error failure;
};

int reconfigure_announce(struct measurement *measurement, struct progress_hooks *hooks,
                         struct error *err)
{
    for (unsigned i = 0; hooks->daemon_hooks && i < measurement->trial.flow_count; i++) {
        struct stream_part part = {measurement->trial.flows[i], measurement->settings->streams[i],
                                   .config = measurement->configs[i]};

        if (stream_part_announce(measurement, &part, 0, hooks->daemon_hooks, err))
            return -1;
    }
    return 0;
}

static struct round *round_at(struct reconfigure *reconfigure, unsigned number)
{
    return &reconfigure->rounds[number % RECONFIGURE_MAX_ROUNDS];
}

static struct round *open_round(struct reconfigure *reconfigure, nanos_t t0)
{
    struct round *round = round_at(reconfigure, reconfigure->begun);

    json_decref(round->pipeline);
    json_decref(round->pieces);
    *round = (struct round){
        .number = reconfigure->begun++,
        .t0 = t0,
        .tf = t0,
        .pieces = json_array(),
        .before = tester_counts_now(reconfigure->whole->tester),
        .longest_stall = NANOS_UNDEFINED,
    };
    return round;
}

static void enter(struct reconfigure *reconfigure, struct stream_part *part, struct round *round)
{
    unsigned index = part->flow->index;

    part->round = round;
    part->entry = (unsigned)json_array_size(round->pieces);
    json_array_append_new(round->pieces, json_null());
    round->open++;
    *(reconfigure->newest[index] ? &reconfigure->newest[index]->next
                                 : &reconfigure->oldest[index]) = part;
    reconfigure->newest[index] = part;
    reconfigure->settings.streams[index] = part->stream;
}

static struct reconfigure *reconfigure_of(struct measurement *whole,
                                          const struct daemon_hooks *daemon_hooks)
{
    if (whole->reconfigure)
        return whole->reconfigure;

    struct reconfigure *reconfigure = calloc(1, sizeof(*reconfigure));
    if (!reconfigure)
        return NULL;
    *reconfigure =
        (struct reconfigure){whole, daemon_hooks, *whole->settings, .last_cut = whole->t0};
    reconfigure->settings.streams = calloc(whole->trial.flow_count, sizeof(struct stream_settings));

    struct round *round = open_round(reconfigure, whole->t0);
    round->before = whole->before;
    round->pipeline = settings_to_json(whole->settings);
    for (unsigned i = 0; i < whole->trial.flow_count; i++) {
        struct stream_part *part = reconfigure->settings.streams ? malloc(sizeof(*part)) : NULL;

        if (!part) {
            reconfigure_free(reconfigure);
            return NULL;
        }
        *part = (struct stream_part){whole->trial.flows[i], whole->settings->streams[i],
                                     .config = whole->configs[i]};
        enter(reconfigure, part, round);
    }
    return whole->reconfigure = reconfigure;
}

/* The first flow of a line stays the measurement's. */
static void free_part(const struct reconfigure *reconfigure, struct stream_part *part)
{
    if (part && part->flow && part->flow != reconfigure->whole->trial.flows[part->flow->index])
        flow_destroy(part->flow);
    free(part);
}

/* route has the new rate and headers. */
static struct stream_part *make_part(struct reconfigure *reconfigure,
                                     const struct settings *settings, unsigned index,
                                     const struct stream_setup *route, nanos_t t0, nanos_t end,
                                     struct error *err)
{
    const struct stream_part *last = reconfigure->newest[index];
    struct flow_spec spec = route->spec;
    struct stream_part *part = malloc(sizeof(*part));

    if (!part) {
        error_no_memory(err);
        return NULL;
    }
    *part = (struct stream_part){.stream = settings->streams[index], .config = last->config};
    part->stream.seed = random_seeded(last->stream.seed, SEED_PURPOSE).state & JSON_SAFE_INTEGER;
    part->config.t0 = spec.t0 = t0;
    part->config.wanted = settings->wanted;
    spec.settings = &part->stream;
    spec.end = end;
    spec.is_successor = true;
    spec.inherited = last->flow->query_tx;
    spec.count = last->flow->spec.count;
    part->flow = flow_create(&spec, (uint16_t)index,
                             tester_port(reconfigure->whole->tester, spec.tx_port), err);
    if (!part->flow || stream_part_prepare(reconfigure->whole, part, err)) {
        free_part(reconfigure, part);
        return NULL;
    }
    return part;
}

static bool differs(const json_t *pipeline, const json_t *other, unsigned index)
{
    json_t *a = json_array_get(json_object_get(pipeline, "streams"), index);
    json_t *b = json_array_get(json_object_get(other, "streams"), index);

    json_object_del(a, "seed");
    json_object_del(b, "seed");
    return !json_equal(a, b);
}

/* Makes a leg for each stream that settings changes, or for all in a new round. Returns how many.
 */
static int make_parts(struct reconfigure *reconfigure, const struct settings *settings, bool all,
                      nanos_t t0, nanos_t end, struct stream_part **parts, struct error *err)
{
    const struct measurement *whole = reconfigure->whole;
    json_t *before = settings_to_json(&reconfigure->settings), *after = settings_to_json(settings);
    struct stream_setup *setups = malloc(sizeof(whole->setups));
    int made = setups ? 0 : error_no_memory(err);

    for (unsigned i = 0; setups && made >= 0 && i < settings->stream_count; i++) {
        setups[i] = whole->setups[i];
        if (stream_setup_retune(whole->tester, settings, setups, i, err))
            made = -1;
        else if (all || differs(before, after, i))
            made = (parts[i] = make_part(reconfigure, settings, i, &setups[i], t0, end, err))
                       ? made + 1
                       : -1;
    }
    free(setups);
    json_decref(before);
    json_decref(after);
    return made;
}

static void hand_over(struct reconfigure *reconfigure, struct stream_part **parts, bool new_round,
                      nanos_t at)
{
    struct round *last = round_at(reconfigure, reconfigure->begun - 1);
    struct round *round = new_round ? open_round(reconfigure, at) : last;
    struct flow_replace flow_replace = {.afresh = new_round};
    struct tester *tester = reconfigure->whole->tester;

    for (unsigned i = 0; i < reconfigure->settings.stream_count; i++) {
        if (!parts[i])
            continue;
        flow_replace.flows[i] = reconfigure->newest[i]->flow;
        flow_replace.next[i] = parts[i]->flow;
        flow_replace.flows[i]->spec.end = RTE_MIN(flow_replace.flows[i]->spec.end, at);
        reconfigure->failed |=
            stream_part_announce(reconfigure->whole, parts[i], round->number,
                                 reconfigure->daemon_hooks, &reconfigure->failure);
        enter(reconfigure, parts[i], round);
    }
    if (new_round) {
        round->pipeline = settings_to_json(&reconfigure->settings);
        json_object_del(round->pipeline, "start");
        last->longest_stall = engine_longest_stall(tester->engine);
        round_keep_watch(last, tester);
    }
    engine_replace_flows(tester->engine, &flow_replace);
    reconfigure->last_cut = at;
}

/* From `at`, the streams run by these settings. Either all of that happens or none. */
static int cut(struct reconfigure *reconfigure, const struct settings *settings, bool new_round,
               nanos_t at, nanos_t end, struct error *err)
{
    struct stream_part *parts[SETTINGS_MAX_STREAMS] = {0};
    size_t entries = json_array_size(round_at(reconfigure, reconfigure->begun - 1)->pieces);
    int made = make_parts(reconfigure, settings, new_round, at, end, parts, err);

    if (made > 0 && !new_round && entries + made > RECONFIGURE_MAX_ENTRIES)
        made = error_set(err, STATUS_CANNOT_MEASURE,
                         "a result holds at most %d entries of streams; start a new run",
                         RECONFIGURE_MAX_ENTRIES);
    if (made < 0) {
        for (unsigned i = 0; i < settings->stream_count; i++)
            free_part(reconfigure, parts[i]);
        return -1;
    }
    reconfigure->settings.wanted = settings->wanted;
    if (made > 0)
        hand_over(reconfigure, parts, new_round, at);
    return 0;
}

static int close_oldest(struct reconfigure *reconfigure, unsigned index, nanos_t ended,
                        struct error *err)
{
    struct stream_part *part = reconfigure->oldest[index];
    struct flow *first = reconfigure->whole->trial.flows[index];
    bool never_began = part->flow != first && part->flow->sender.sent == 0 &&
                       part->config.t0 >= reconfigure->whole->halted;

    /* A damaged packet has no number to go by, so it goes to the oldest leg that is open. */
    if (!never_began && stream_part_close(reconfigure->whole, part, ended,
                                          atomic_exchange(&first->corrupt, 0), err))
        return -1;
    meter_destroy(part->flow->flow_stats->meter);
    part->flow->flow_stats->meter = NULL;
    part->round->open--;
    reconfigure->oldest[index] = part->next;
    free_part(reconfigure, part);
    return 0;
}

static int deliver(struct reconfigure *reconfigure, struct error *err)
{
    json_t *result =
        round_result(reconfigure->whole, round_at(reconfigure, reconfigure->delivered++), err);

    if (!result)
        return -1;
    reconfigure->daemon_hooks->round_ended(reconfigure->daemon_hooks->context, result);
    json_decref(result);
    return 0;
}

static int collect(struct reconfigure *reconfigure, struct error *err)
{
    for (unsigned i = 0; i < reconfigure->settings.stream_count; i++)
        while (flow_is_retired(reconfigure->oldest[i]->flow))
            if (close_oldest(reconfigure, i, reconfigure->oldest[i]->flow->retired_at, err))
                return -1;
    /* Not before the next has begun, since a run that is stopped ends with a round. */
    while (round_at(reconfigure, reconfigure->delivered)->open == 0 &&
           round_at(reconfigure, reconfigure->delivered + 1)->t0 <
               RTE_MIN(host_now(), reconfigure->whole->halted))
        if (deliver(reconfigure, err))
            return -1;
    return 0;
}

/* Whether the last cut is behind us, on this lcore and on the workers. */
static bool is_steady(const struct measurement *whole, nanos_t now)
{
    const struct reconfigure *reconfigure = whole->reconfigure;

    for (unsigned i = 0; reconfigure && i < reconfigure->settings.stream_count; i++)
        for (const struct stream_part *part = reconfigure->oldest[i]; part->next; part = part->next)
            if (!flow_successor(part->flow))
                return false;
    return now >= (reconfigure ? reconfigure->last_cut : whole->t0);
}

struct flow *reconfigure_newest(const struct measurement *whole, unsigned index)
{
    return whole->reconfigure ? whole->reconfigure->newest[index]->flow : whole->trial.flows[index];
}

/* A sender gives up on a port that takes nothing, as when its link is down. */
static bool has_given_up(const struct measurement *whole)
{
    const struct reconfigure *reconfigure = whole->reconfigure;

    for (unsigned i = 0; i < whole->trial.flow_count; i++) {
        const struct flow *flow = reconfigure_newest(whole, i);

        if (atomic_load_explicit(&flow->sender.finished, memory_order_acquire) &&
            flow->sender.refused_since != NANOS_NEVER)
            return !reconfigure || reconfigure->begun - reconfigure->delivered == 1;
    }
    return false;
}

static void begin_round(struct measurement *whole, struct progress_hooks *hooks, nanos_t at)
{
    struct reconfigure *reconfigure = reconfigure_of(whole, hooks->daemon_hooks);
    nanos_t end = at + whole->settings->duration;

    if (!reconfigure)
        hooks->stopped = true;
    else if (reconfigure->begun - reconfigure->delivered == RECONFIGURE_MAX_ROUNDS)
        whole->tf = RTE_MAX(whole->tf, host_now() + ROUND_AHEAD);
    else if (cut(reconfigure, &reconfigure->settings, true, at, end, &reconfigure->failure))
        reconfigure->failed = true;
    else
        whole->tf = end;
}

static void change(struct measurement *whole, const struct daemon_hooks *daemon_hooks, nanos_t lead)
{
    const struct settings *settings = daemon_hooks->change(daemon_hooks->context);
    nanos_t at = host_now() + lead, end = whole->settings->count ? NANOS_NEVER : whole->tf;
    struct trial_progress progress;
    struct error err;
    int status;

    if (!settings)
        return;
    engine_progress(whole->tester->engine, &progress);
    if (at >= end || (whole->settings->count && !progress.sending))
        status = error_set(&err, STATUS_CANNOT_MEASURE, "it is too late: the run is ending");
    else if (whole->spread)
        status =
            error_set(&err, STATUS_BAD_INPUT,
                      "a run with a spread stream cannot be changed; stop it and start another");
    else if (!reconfigure_of(whole, daemon_hooks))
        status = error_no_memory(&err);
    else
        status = cut(whole->reconfigure, settings, false, at, end, &err);
    daemon_hooks->changed(daemon_hooks->context, status ? &err : NULL);
}

void reconfigure_tend(struct measurement *whole, struct progress_hooks *hooks)
{
    const struct daemon_hooks *daemon_hooks = hooks->daemon_hooks;

    if (!daemon_hooks || !daemon_hooks->change)
        return;
    if (whole->reconfigure &&
        (whole->reconfigure->failed || collect(whole->reconfigure, &whole->reconfigure->failure)))
        whole->reconfigure->failed = hooks->stopped = true;

    nanos_t now = host_now();
    nanos_t lead = HEAD_START + HEAD_START_PER_STREAM * whole->trial.flow_count +
                   tester_port(whole->tester, 0)->schedule_horizon;

    if (hooks->stopped || !is_steady(whole, now))
        return;
    if (daemon_hooks->round_ended && now + lead + ROUND_AHEAD >= whole->tf)
        begin_round(whole, hooks, RTE_MAX(whole->tf, now + lead));
    else if (daemon_hooks->round_ended && has_given_up(whole))
        begin_round(whole, hooks, now + lead);
    else
        change(whole, daemon_hooks, lead);
}

json_t *reconfigure_result(struct reconfigure *reconfigure, struct error *err)
{
    const struct measurement *whole = reconfigure->whole;

    if (reconfigure->failed) {
        *err = reconfigure->failure;
        return NULL;
    }
    for (unsigned i = 0; i < reconfigure->settings.stream_count; i++) {
        for (const struct stream_part *part; (part = reconfigure->oldest[i]);) {
            const struct flow *flow = part->flow;

            part->round->cut_short |= flow->spec.end > whole->halted ||
                                      meter_progress(flow->flow_stats->meter).pending > 0;
            if (close_oldest(reconfigure, i,
                             flow_is_retired(flow) ? flow->retired_at : whole->trial.ended, err))
                return NULL;
        }
    }
    if (reconfigure->begun - reconfigure->delivered > 1 &&
        round_is_empty(round_at(reconfigure, reconfigure->begun - 1)))
        reconfigure->begun--;
    while (reconfigure->begun - reconfigure->delivered > 1)
        if (deliver(reconfigure, err))
            return NULL;
    round_at(reconfigure, reconfigure->delivered)->cut_short |= !whole->complete;
    return round_result(whole, round_at(reconfigure, reconfigure->delivered), err);
}

void reconfigure_free(struct reconfigure *reconfigure)
{
    if (!reconfigure)
        return;
    for (unsigned i = 0; i < reconfigure->settings.stream_count; i++) {
        for (struct stream_part *part = reconfigure->oldest[i], *next; part; part = next) {
            next = part->next;
            free_part(reconfigure, part);
        }
    }
    for (unsigned i = 0; i < RECONFIGURE_MAX_ROUNDS; i++) {
        json_decref(reconfigure->rounds[i].pipeline);
        json_decref(reconfigure->rounds[i].pieces);
    }
    settings_free(&reconfigure->settings);
    free(reconfigure);
}
