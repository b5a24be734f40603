#include "procedure/measurement.h"

#include <stdlib.h>

#include "clock/host.h"
#include "procedure/cautions.h"
#include "procedure/context.h"
#include "procedure/negotiation.h"
#include "procedure/queries.h"
#include "procedure/relay.h"
#include "procedure/spread.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict.h"
#include "settings/check_metric.h"

/* From choosing T0 to the workers having their flows. */
#define HEAD_START (20 * MILLISECOND)
#define HEAD_START_PER_STREAM (200 * MICROSECOND)

/* How long a stopped run still waits for the packets in flight. */
#define LAST_WAIT (500 * MILLISECOND)

/* How far a packet's send time may lie from the stamp that comes back in it. The NTP form rounds;
 * some reflectors pass it through floating point; and a stamp taken after the packet has left
 * follows the one in it by however long the kernel queued it, or sealing took. */
#define OWN_SLACK 2
#define REFLECTOR_SLACK MILLISECOND
#define QUEUE_SLACK (10 * SECOND)

struct tester_counts tester_counts_now(const struct rig *rig)
{
    struct tester_counts counts = {0};

    for (unsigned i = 0; i < rig->port_count; i++) {
        struct port_counters port = port_counters(rig->ports[i]);

#define ADD(name) counts.port.name += port.name;
        PORT_COUNTERS(ADD)
#undef ADD
    }
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        counts.engine[counter] = engine_counter(rig->engine, counter);
    for (unsigned bin = 0; bin < WAIT_BINS; bin++)
        counts.waits[bin] = engine_waits(rig->engine, bin);
    return counts;
}

struct tester_counts tester_counts_since(const struct rig *rig, const struct tester_counts *before)
{
    struct tester_counts counts = tester_counts_now(rig);

#define SUBTRACT(name) counts.port.name -= before->port.name;
    PORT_COUNTERS(SUBTRACT)
#undef SUBTRACT
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        counts.engine[counter] -= before->engine[counter];
    for (unsigned bin = 0; bin < WAIT_BINS; bin++)
        counts.waits[bin] -= before->waits[bin];
    return counts;
}

static int in_stream(const struct settings *settings, unsigned index, struct error *err)
{
    return settings->stream_count > 1
               ? error_prefix(err, "stream '%s'", settings->streams[index].name)
               : -1;
}

static int open_files(struct measurement *measurement, struct error *err)
{
    const struct settings *settings = measurement->settings;

    if (*settings->calibration &&
        !(measurement->calibration = calibration_file_load(settings->calibration, err)))
        return -1;
    if (*settings->singletons &&
        !(measurement->trial.writer = singleton_writer_open(settings->singletons, err)))
        return -1;
    return 0;
}

static int find_routes(struct measurement *measurement, struct watcher *watcher, struct error *err)
{
    const struct settings *settings = measurement->settings;

    while (measurement->route_count < settings->stream_count) {
        unsigned index = measurement->route_count++;

        if (route_find(measurement->rig, settings, measurement->routes, index, watcher,
                       &measurement->warnings, err))
            return in_stream(settings, index, err);
    }
    return 0;
}

static int choose_times(struct measurement *measurement, struct error *err)
{
    const struct settings *settings = measurement->settings;
    nanos_t earliest = host_now() + HEAD_START + HEAD_START_PER_STREAM * settings->stream_count +
                       rig_port(measurement->rig, 0)->schedule_horizon;
    nanos_t step = host_clock_step();

    measurement->t0 = settings->start == NANOS_UNDEFINED ? earliest : settings->start - step;
    measurement->tf = settings->count                    ? NANOS_UNDEFINED
                      : settings->end != NANOS_UNDEFINED ? settings->end - step
                                                         : measurement->t0 + settings->duration;
    if (measurement->t0 < earliest)
        return error_set(err, STATUS_BAD_INPUT,
                         "start %s had passed when the ports were ready; give a later one",
                         nanos_rfc3339(settings->start).text);
    if (!settings->count && measurement->tf <= measurement->t0)
        return error_set(err, STATUS_BAD_INPUT,
                         "end %s had passed when the ports were ready; give a later one",
                         nanos_rfc3339(settings->end).text);
    return 0;
}

static struct meter_config meter_config_of(const struct measurement *measurement,
                                           const struct flow_spec *spec)
{
    static const enum meter_kind kinds[] = {[PEER_SELF] = METER_ONE_WAY,
                                            [PEER_REFLECTOR] = METER_REFLECTED,
                                            [PEER_LOOPBACK] = METER_ROUND_TRIP};
    struct port_queue *queue = port_queue(measurement->rig->ports[spec->tx_port], 0);
    nanos_t tmax = spec->settings->tmax;

    return (struct meter_config){
        .kind = kinds[spec->peer],
        .stateful = spec->settings->stateful,
        .tmax = tmax,
        .t0 = measurement->t0,
        .interval = measurement->settings->interval,
        .stamp_slack = port_stamps_later(queue) || !dialect_is_plain(&spec->dialect)
                           ? RTE_MAX(tmax, QUEUE_SLACK)
                       : spec->peer == PEER_REFLECTOR ? REFLECTOR_SLACK
                                                      : OWN_SLACK,
        .wanted = measurement->settings->wanted,
    };
}

static int create_flows(struct measurement *measurement, const struct watcher *watcher,
                        struct error *err)
{
    const struct settings *settings = measurement->settings;
    struct trial *trial = &measurement->trial;
    nanos_t end = settings->count ? NANOS_NEVER : measurement->tf;

    for (uint16_t i = 0; i < settings->stream_count; i++) {
        struct flow_spec spec = measurement->routes[i].spec;

        spec.t0 = measurement->t0;
        spec.end = end;
        spec.count = settings->count ? settings->count : UINT64_MAX;

        struct flow *flow = flow_create(&spec, i, rig_port(measurement->rig, spec.tx_port), err);
        if (!flow)
            return -1;
        trial->flows[trial->flow_count++] = flow;
        measurement->configs[i] = meter_config_of(measurement, &spec);
        if (watcher->prepare)
            watcher->prepare(watcher->preparer, i, &measurement->configs[i]);

        /* RFC 3432 3: the duration counts from the random start. */
        if (spec.settings->start_window != NANOS_UNDEFINED && settings->duration != NANOS_UNDEFINED)
            flow_postpone(flow);
        if (!settings->count)
            measurement->tf = RTE_MAX(measurement->tf, flow->spec.end);
        else if (spec.pps > 0)
            measurement->tf = RTE_MAX(measurement->tf,
                                      spec.t0 + (nanos_t)((double)spec.count / spec.pps * SECOND));
    }
    return 0;
}

static int apply_calibration(struct measurement *measurement, json_t *context, struct error *err)
{
    json_t *streams = json_object_get(context, "streams");

    for (size_t i = 0; measurement->calibration && i < json_array_size(streams); i++)
        if (calibration_file_apply(measurement->calibration, context, json_array_get(streams, i),
                                   &measurement->configs[i], &measurement->warnings, err))
            return -1;
    return 0;
}

static int create_meters(struct measurement *measurement, struct error *err)
{
    struct trial *trial = &measurement->trial;

    if (measurement->calibration || trial->writer) {
        json_t *context = context_of(measurement);
        bool failed =
            !context ? error_no_memory(err)
                     : apply_calibration(measurement, context, err) ||
                           (trial->writer && singleton_writer_start(trial->writer, context,
                                                                    measurement->configs, err));

        json_decref(context);
        if (failed)
            return -1;
    }
    for (unsigned i = 0; i < trial->flow_count; i++) {
        if (queries_open_log(trial->flows[i], &measurement->configs[i], err))
            return -1;
        trial->flows[i]->tally->meter = meter_create(&measurement->configs[i]);
        if (!trial->flows[i]->tally->meter)
            return error_no_memory(err);
    }
    return 0;
}

/* Sends the closing queries that are wanted. False once a TWAMP server has given up, since all that
 * was sent from then on would seem lost. */
static bool tend_sessions(struct measurement *measurement)
{
    struct error failure;

    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        engine_send_query(measurement->rig->engine, relay_newest(measurement, i));
    if (!measurement->disowned && negotiation_check(measurement->negotiation, &failure)) {
        warnings_add(&measurement->warnings,
                     "%s. The run ended there, and its last losses may not be the path's",
                     failure.message);
        measurement->disowned = true;
    }
    return !measurement->disowned;
}

/* Returns whether every packet was sent and accounted for. */
static bool follow(struct measurement *measurement, struct watcher *watcher)
{
    struct rig *rig = measurement->rig;
    struct trial_progress trial;
    nanos_t give_up = NANOS_NEVER;

    for (;;) {
        relay_tend(measurement, watcher);
        watcher->stopped |= !tend_sessions(measurement);

        nanos_t now = host_now();
        nanos_t tf = measurement->tf;
        struct progress progress = {
            .settings = measurement->settings,
            .trial = &trial,
            .elapsed = now - measurement->t0,
            .left = tf == NANOS_UNDEFINED ? tf : RTE_MAX(tf - now, (nanos_t)0),
        };

        engine_progress(rig->engine, &trial);
        /* A sparse stream has sent its last packet well before Tf, but the sample lasts until then.
         */
        if (trial.done && (watcher->stopped || measurement->settings->count || now >= tf))
            return give_up == NANOS_NEVER;
        if (now > give_up)
            return false;
        if (!watcher_show(watcher, progress) && give_up == NANOS_NEVER) {
            engine_halt(rig->engine);
            if (trial.sending || now < tf)
                measurement->halted = RTE_MAX(now, measurement->t0);
            give_up = now + LAST_WAIT;
        }
        rig_idle(rig);
    }
}

static int finish(struct measurement *measurement, struct error *err)
{
    struct trial *trial = &measurement->trial;

    if (spread_finish(measurement, err))
        return -1;
    if (measurement->settings->count || measurement->halted != NANOS_NEVER)
        measurement->tf =
            measurement->halted == NANOS_NEVER ? measurement->t0 : measurement->halted;
    for (unsigned i = 0; i < trial->flow_count; i++) {
        struct tally *tally = trial->flows[i]->tally;

        if (measurement->settings->count)
            measurement->tf = RTE_MAX(measurement->tf, tally->adherence.last);
        if (tally->out_of_memory)
            return error_no_memory(err);
        if (meter_finish(tally->meter, trial->ended, err))
            return -1;
    }
    measurement->ended = true;
    return 0;
}

static int conduct(struct measurement *measurement, struct watcher *watcher, struct error *err)
{
    const struct supervisor *supervisor = watcher->supervisor;
    struct rig *rig = measurement->rig;

    if (settings_are_passive(measurement->settings))
        return error_set(err, STATUS_BAD_INPUT,
                         "metrics 22 to 26 are passive; measure them with 'ippmeter observe'");
    if (supervisor && supervisor->admit(supervisor->context, measurement->settings, err))
        return -1;
    if (open_files(measurement, err) || find_routes(measurement, watcher, err) ||
        negotiation_begin(&measurement->negotiation, rig, measurement->settings,
                          measurement->routes, watcher, &measurement->warnings, err))
        return -1;
    rig_watch_afresh(rig);
    if (choose_times(measurement, err) || create_flows(measurement, watcher, err) ||
        create_meters(measurement, err) || relay_announce(measurement, watcher, err) ||
        spread_begin(measurement, err))
        return -1;
    /* A route may be unfinished, so not one packet may leave. */
    for (unsigned i = 0; watcher->stopped && i < trial_size(&measurement->trial); i++)
        measurement->trial.flows[i]->sender.end = measurement->t0;

    measurement->before = tester_counts_now(rig);
    if (engine_begin(rig->engine, &measurement->trial, err))
        return -1;
    rig->trials++;
    if (watcher->stopped)
        measurement->halted = measurement->t0;
    else
        measurement->complete = follow(measurement, watcher);
    engine_end(rig->engine, &measurement->trial);
    measurement->counted = tester_counts_since(rig, &measurement->before);
    negotiation_end(measurement->negotiation);
    return measurement->relay ? 0 : finish(measurement, err);
}

struct measurement *measurement_run(struct rig *rig, const struct settings *settings,
                                    struct watcher *watcher, struct error *err)
{
    struct measurement *measurement = calloc(1, sizeof(*measurement));

    if (!measurement) {
        error_no_memory(err);
        return NULL;
    }
    measurement->rig = rig;
    measurement->settings = settings;
    measurement->halted = NANOS_NEVER;
    for (unsigned i = 0; i < rig->port_count; i++)
        measurement->claims[i] = engine_neighbours(rig->engine, i)->claim_count;
    for (size_t i = 0; i < rig->warnings.count; i++)
        warnings_add(&measurement->warnings, "%s", rig->warnings.messages[i]);
    if (conduct(measurement, watcher, err)) {
        measurement_free(measurement);
        return NULL;
    }
    return measurement;
}

static int add_figures(struct measurement *measurement, json_t *result, struct error *err)
{
    struct trial *trial = &measurement->trial;
    json_t *streams = json_object_get(result, "streams");
    struct error failure;

    result_add_warnings(result, &measurement->warnings);
    for (unsigned i = 0; i < trial->flow_count; i++)
        if (result_add_figures(result, json_array_get(streams, i), trial->flows[i]->tally->meter,
                               &measurement->configs[i], (int64_t)trial->flows[i]->corrupt, err))
            return -1;
    if (trial->writer && singleton_writer_finish(trial->writer, trial->ended, result,
                                                 &measurement->warnings, &failure)) {
        warnings_add(&measurement->warnings, "%s", failure.message);
        result_add_warnings(result, &measurement->warnings);
        json_object_set_new(result, "failure", json_string("the singleton file is incomplete"));
    }
    for (unsigned i = 0; i < trial->flow_count; i++)
        if (queries_add_rows(trial->flows[i], result, json_array_get(streams, i), err))
            return -1;
    return 0;
}

static json_t *result_of_trial(struct measurement *measurement, struct error *err)
{
    json_t *context = context_of(measurement);
    json_t *result = NULL;

    cautions_add(measurement, &measurement->warnings);
    if (!context)
        error_no_memory(err);
    else if (apply_calibration(measurement, context, err) == 0)
        result =
            result_create(context, measurement->complete, measurement->t0, measurement->tf, err);
    json_decref(context);
    if (result && add_figures(measurement, result, err)) {
        json_decref(result);
        return NULL;
    }
    return result;
}

json_t *measurement_result(struct measurement *measurement, struct error *err)
{
    json_t *result = measurement->relay ? relay_result(measurement->relay, err)
                                        : result_of_trial(measurement, err);

    if (result && measurement->disowned)
        json_object_set_new(result, "failure", json_string("the TWAMP server ended the session"));
    return result;
}

void measurement_free(struct measurement *measurement)
{
    if (!measurement)
        return;
    relay_free(measurement->relay);
    spread_free(measurement);
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        flow_destroy(measurement->trial.flows[i]);
    negotiation_free(measurement->negotiation);
    for (unsigned i = 0; i < measurement->route_count; i++)
        route_release(&measurement->routes[i]);
    for (unsigned i = 0; i < measurement->rig->port_count; i++)
        engine_neighbours(measurement->rig->engine, i)->claim_count = measurement->claims[i];
    singleton_writer_close(measurement->trial.writer);
    calibration_file_free(measurement->calibration);
    warnings_free(&measurement->warnings);
    free(measurement);
}

json_t *measure(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                struct error *err)
{
    struct measurement *measurement = measurement_run(rig, settings, watcher, err);
    json_t *result = measurement ? measurement_result(measurement, err) : NULL;

    measurement_free(measurement);
    if (result)
        verdict_judge(result);
    return result;
}

int measurement_vary(const struct settings *base, json_t *changes, struct settings *varied,
                     struct error *err)
{
    json_t *pipeline = settings_to_json(base);
    struct settings_request request = {
        .group = SETTINGS_RUN, .pipeline = pipeline, .flags = changes};

    json_object_del(pipeline, "singletons");
    json_object_del(pipeline, "start");

    int built = pipeline && changes ? settings_build(&request, varied, err) : error_no_memory(err);
    json_decref(pipeline);
    json_decref(changes);
    return built;
}
