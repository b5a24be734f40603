#include <stdlib.h>

#include "clock/host.h"
#include "engine/succession.h"
#include "procedure/leg.h"
#include "settings/types.h"

/* From choosing the instant of a change to the workers having the new flows. */
#define HEAD_START (20 * MILLISECOND)
#define HEAD_START_PER_STREAM MILLISECOND

/* The next round is made ready this early, so that a stall of this lcore leaves no gap. */
#define ROUND_AHEAD (400 * MILLISECOND)

#define SEED_PURPOSE 0x1e9

struct relay {
    struct measurement *whole;
    const struct supervisor *supervisor;
    struct settings settings; /* those in force, with streams of its own */
    struct leg *oldest[SETTINGS_MAX_STREAMS];
    struct leg *newest[SETTINGS_MAX_STREAMS];
    struct round rounds[RELAY_MAX_ROUNDS];
    unsigned delivered; /* rounds */
    unsigned begun;
    nanos_t last_cut;
    bool failed;
    struct error failure;
};

int relay_announce(struct measurement *measurement, struct watcher *watcher, struct error *err)
{
    for (unsigned i = 0; watcher->supervisor && i < measurement->trial.flow_count; i++) {
        struct leg leg = {measurement->trial.flows[i], measurement->settings->streams[i],
                          .config = measurement->configs[i]};

        if (leg_announce(measurement, &leg, 0, watcher->supervisor, err))
            return -1;
    }
    return 0;
}

static struct round *round_at(struct relay *relay, unsigned number)
{
    return &relay->rounds[number % RELAY_MAX_ROUNDS];
}

static struct round *open_round(struct relay *relay, nanos_t t0)
{
    struct round *round = round_at(relay, relay->begun);

    json_decref(round->pipeline);
    json_decref(round->pieces);
    *round = (struct round){
        .number = relay->begun++,
        .t0 = t0,
        .tf = t0,
        .pieces = json_array(),
        .before = tester_counts_now(relay->whole->rig),
        .longest_stall = NANOS_UNDEFINED,
    };
    return round;
}

static void enter(struct relay *relay, struct leg *leg, struct round *round)
{
    unsigned index = leg->flow->index;

    leg->round = round;
    leg->entry = (unsigned)json_array_size(round->pieces);
    json_array_append_new(round->pieces, json_null());
    round->open++;
    *(relay->newest[index] ? &relay->newest[index]->next : &relay->oldest[index]) = leg;
    relay->newest[index] = leg;
    relay->settings.streams[index] = leg->stream;
}

static struct relay *relay_of(struct measurement *whole, const struct supervisor *supervisor)
{
    if (whole->relay)
        return whole->relay;

    struct relay *relay = calloc(1, sizeof(*relay));
    if (!relay)
        return NULL;
    *relay = (struct relay){whole, supervisor, *whole->settings, .last_cut = whole->t0};
    relay->settings.streams = calloc(whole->trial.flow_count, sizeof(struct stream_settings));

    struct round *round = open_round(relay, whole->t0);
    round->before = whole->before;
    round->pipeline = settings_to_json(whole->settings);
    for (unsigned i = 0; i < whole->trial.flow_count; i++) {
        struct leg *leg = relay->settings.streams ? malloc(sizeof(*leg)) : NULL;

        if (!leg) {
            relay_free(relay);
            return NULL;
        }
        *leg = (struct leg){whole->trial.flows[i], whole->settings->streams[i],
                            .config = whole->configs[i]};
        enter(relay, leg, round);
    }
    return whole->relay = relay;
}

/* The first flow of a line stays the measurement's. */
static void free_leg(const struct relay *relay, struct leg *leg)
{
    if (leg && leg->flow && leg->flow != relay->whole->trial.flows[leg->flow->index])
        flow_destroy(leg->flow);
    free(leg);
}

/* route has the new rate and headers. */
static struct leg *make_leg(struct relay *relay, const struct settings *settings, unsigned index,
                            const struct route *route, nanos_t t0, nanos_t end, struct error *err)
{
    const struct leg *last = relay->newest[index];
    struct flow_spec spec = route->spec;
    struct leg *leg = malloc(sizeof(*leg));

    if (!leg) {
        error_no_memory(err);
        return NULL;
    }
    *leg = (struct leg){.stream = settings->streams[index], .config = last->config};
    leg->stream.seed = random_seeded(last->stream.seed, SEED_PURPOSE).state & JSON_SAFE_INTEGER;
    leg->config.t0 = spec.t0 = t0;
    leg->config.wanted = settings->wanted;
    spec.settings = &leg->stream;
    spec.end = end;
    spec.is_successor = true;
    spec.inherited = last->flow->exchange;
    spec.count = last->flow->spec.count;
    leg->flow = flow_create(&spec, (uint16_t)index, rig_port(relay->whole->rig, spec.tx_port), err);
    if (!leg->flow || leg_prepare(relay->whole, leg, err)) {
        free_leg(relay, leg);
        return NULL;
    }
    return leg;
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
static int make_legs(struct relay *relay, const struct settings *settings, bool all, nanos_t t0,
                     nanos_t end, struct leg **legs, struct error *err)
{
    const struct measurement *whole = relay->whole;
    json_t *before = settings_to_json(&relay->settings), *after = settings_to_json(settings);
    struct route *routes = malloc(sizeof(whole->routes));
    int made = routes ? 0 : error_no_memory(err);

    for (unsigned i = 0; routes && made >= 0 && i < settings->stream_count; i++) {
        routes[i] = whole->routes[i];
        if (route_retune(whole->rig, settings, routes, i, err))
            made = -1;
        else if (all || differs(before, after, i))
            made =
                (legs[i] = make_leg(relay, settings, i, &routes[i], t0, end, err)) ? made + 1 : -1;
    }
    free(routes);
    json_decref(before);
    json_decref(after);
    return made;
}

static void hand_over(struct relay *relay, struct leg **legs, bool new_round, nanos_t at)
{
    struct round *last = round_at(relay, relay->begun - 1);
    struct round *round = new_round ? open_round(relay, at) : last;
    struct succession succession = {.afresh = new_round};
    struct rig *rig = relay->whole->rig;

    for (unsigned i = 0; i < relay->settings.stream_count; i++) {
        if (!legs[i])
            continue;
        succession.flows[i] = relay->newest[i]->flow;
        succession.next[i] = legs[i]->flow;
        succession.flows[i]->spec.end = RTE_MIN(succession.flows[i]->spec.end, at);
        relay->failed |=
            leg_announce(relay->whole, legs[i], round->number, relay->supervisor, &relay->failure);
        enter(relay, legs[i], round);
    }
    if (new_round) {
        round->pipeline = settings_to_json(&relay->settings);
        json_object_del(round->pipeline, "start");
        last->longest_stall = engine_longest_stall(rig->engine);
        round_keep_watch(last, rig);
    }
    engine_succeed(rig->engine, &succession);
    relay->last_cut = at;
}

/* From `at`, the streams run by these settings. Either all of that happens or none. */
static int cut(struct relay *relay, const struct settings *settings, bool new_round, nanos_t at,
               nanos_t end, struct error *err)
{
    struct leg *legs[SETTINGS_MAX_STREAMS] = {0};
    size_t entries = json_array_size(round_at(relay, relay->begun - 1)->pieces);
    int made = make_legs(relay, settings, new_round, at, end, legs, err);

    if (made > 0 && !new_round && entries + made > RELAY_MAX_ENTRIES)
        made = error_set(err, STATUS_CANNOT_MEASURE,
                         "a result holds at most %d entries of streams; start a new run",
                         RELAY_MAX_ENTRIES);
    if (made < 0) {
        for (unsigned i = 0; i < settings->stream_count; i++)
            free_leg(relay, legs[i]);
        return -1;
    }
    relay->settings.wanted = settings->wanted;
    if (made > 0)
        hand_over(relay, legs, new_round, at);
    return 0;
}

static int close_oldest(struct relay *relay, unsigned index, nanos_t ended, struct error *err)
{
    struct leg *leg = relay->oldest[index];
    struct flow *first = relay->whole->trial.flows[index];
    bool never_began =
        leg->flow != first && leg->flow->sender.sent == 0 && leg->config.t0 >= relay->whole->halted;

    /* A damaged packet has no number to go by, so it goes to the oldest leg that is open. */
    if (!never_began &&
        leg_close(relay->whole, leg, ended, atomic_exchange(&first->corrupt, 0), err))
        return -1;
    meter_destroy(leg->flow->tally->meter);
    leg->flow->tally->meter = NULL;
    leg->round->open--;
    relay->oldest[index] = leg->next;
    free_leg(relay, leg);
    return 0;
}

static int deliver(struct relay *relay, struct error *err)
{
    json_t *result = round_result(relay->whole, round_at(relay, relay->delivered++), err);

    if (!result)
        return -1;
    relay->supervisor->round_ended(relay->supervisor->context, result);
    json_decref(result);
    return 0;
}

static int collect(struct relay *relay, struct error *err)
{
    for (unsigned i = 0; i < relay->settings.stream_count; i++)
        while (flow_is_retired(relay->oldest[i]->flow))
            if (close_oldest(relay, i, relay->oldest[i]->flow->retired_at, err))
                return -1;
    /* Not before the next has begun, since a run that is stopped ends with a round. */
    while (round_at(relay, relay->delivered)->open == 0 &&
           round_at(relay, relay->delivered + 1)->t0 < RTE_MIN(host_now(), relay->whole->halted))
        if (deliver(relay, err))
            return -1;
    return 0;
}

/* Whether the last cut is behind us, on this lcore and on the workers. */
static bool is_steady(const struct measurement *whole, nanos_t now)
{
    const struct relay *relay = whole->relay;

    for (unsigned i = 0; relay && i < relay->settings.stream_count; i++)
        for (const struct leg *leg = relay->oldest[i]; leg->next; leg = leg->next)
            if (!flow_successor(leg->flow))
                return false;
    return now >= (relay ? relay->last_cut : whole->t0);
}

struct flow *relay_newest(const struct measurement *whole, unsigned index)
{
    return whole->relay ? whole->relay->newest[index]->flow : whole->trial.flows[index];
}

/* A sender gives up on a port that takes nothing, as when its link is down. */
static bool has_given_up(const struct measurement *whole)
{
    const struct relay *relay = whole->relay;

    for (unsigned i = 0; i < whole->trial.flow_count; i++) {
        const struct flow *flow = relay_newest(whole, i);

        if (atomic_load_explicit(&flow->sender.finished, memory_order_acquire) &&
            flow->sender.refused_since != NANOS_NEVER)
            return !relay || relay->begun - relay->delivered == 1;
    }
    return false;
}

static void begin_round(struct measurement *whole, struct watcher *watcher, nanos_t at)
{
    struct relay *relay = relay_of(whole, watcher->supervisor);
    nanos_t end = at + whole->settings->duration;

    if (!relay)
        watcher->stopped = true;
    else if (relay->begun - relay->delivered == RELAY_MAX_ROUNDS)
        whole->tf = RTE_MAX(whole->tf, host_now() + ROUND_AHEAD);
    else if (cut(relay, &relay->settings, true, at, end, &relay->failure))
        relay->failed = true;
    else
        whole->tf = end;
}

static void change(struct measurement *whole, const struct supervisor *supervisor, nanos_t lead)
{
    const struct settings *settings = supervisor->change(supervisor->context);
    nanos_t at = host_now() + lead, end = whole->settings->count ? NANOS_NEVER : whole->tf;
    struct trial_progress progress;
    struct error err;
    int status;

    if (!settings)
        return;
    engine_progress(whole->rig->engine, &progress);
    if (at >= end || (whole->settings->count && !progress.sending))
        status = error_set(&err, STATUS_CANNOT_MEASURE, "it is too late: the run is ending");
    else if (whole->spread)
        status =
            error_set(&err, STATUS_BAD_INPUT,
                      "a run with a spread stream cannot be changed; stop it and start another");
    else if (!relay_of(whole, supervisor))
        status = error_no_memory(&err);
    else
        status = cut(whole->relay, settings, false, at, end, &err);
    supervisor->changed(supervisor->context, status ? &err : NULL);
}

void relay_tend(struct measurement *whole, struct watcher *watcher)
{
    const struct supervisor *supervisor = watcher->supervisor;

    if (!supervisor || !supervisor->change)
        return;
    if (whole->relay && (whole->relay->failed || collect(whole->relay, &whole->relay->failure)))
        whole->relay->failed = watcher->stopped = true;

    nanos_t now = host_now();
    nanos_t lead = HEAD_START + HEAD_START_PER_STREAM * whole->trial.flow_count +
                   rig_port(whole->rig, 0)->schedule_horizon;

    if (watcher->stopped || !is_steady(whole, now))
        return;
    if (supervisor->round_ended && now + lead + ROUND_AHEAD >= whole->tf)
        begin_round(whole, watcher, RTE_MAX(whole->tf, now + lead));
    else if (supervisor->round_ended && has_given_up(whole))
        begin_round(whole, watcher, now + lead);
    else
        change(whole, supervisor, lead);
}

json_t *relay_result(struct relay *relay, struct error *err)
{
    const struct measurement *whole = relay->whole;

    if (relay->failed) {
        *err = relay->failure;
        return NULL;
    }
    for (unsigned i = 0; i < relay->settings.stream_count; i++) {
        for (const struct leg *leg; (leg = relay->oldest[i]);) {
            const struct flow *flow = leg->flow;

            leg->round->cut_short |=
                flow->spec.end > whole->halted || meter_progress(flow->tally->meter).pending > 0;
            if (close_oldest(relay, i,
                             flow_is_retired(flow) ? flow->retired_at : whole->trial.ended, err))
                return NULL;
        }
    }
    if (relay->begun - relay->delivered > 1 && round_is_empty(round_at(relay, relay->begun - 1)))
        relay->begun--;
    while (relay->begun - relay->delivered > 1)
        if (deliver(relay, err))
            return NULL;
    round_at(relay, relay->delivered)->cut_short |= !whole->complete;
    return round_result(whole, round_at(relay, relay->delivered), err);
}

void relay_free(struct relay *relay)
{
    if (!relay)
        return;
    for (unsigned i = 0; i < relay->settings.stream_count; i++) {
        for (struct leg *leg = relay->oldest[i], *next; leg; leg = next) {
            next = leg->next;
            free_leg(relay, leg);
        }
    }
    for (unsigned i = 0; i < RELAY_MAX_ROUNDS; i++) {
        json_decref(relay->rounds[i].pipeline);
        json_decref(relay->rounds[i].pieces);
    }
    settings_free(&relay->settings);
    free(relay);
}
