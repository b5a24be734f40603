#include "procedure/measure/measurement.h"

#include <stdlib.h>

#include "clock/host.h"
#include "procedure/measure/context.h"
#include "procedure/measure/queries.h"
#include "procedure/measure/reconfigure.h"
#include "procedure/measure/run_warnings.h"
#include "procedure/measure/session_setup.h"
#include "procedure/measure/spread.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/verdict.h"
#include "settings/check/metric.h"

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

struct tester_counts tester_counts_now(const struct tester *tester)
{
    struct tester_counts counts = {0};

    for (unsigned i = 0; i < tester->port_count; i++) {
        struct port_counters port = port_counters(tester->ports[i]);

#define ADD(name) counts.port.name += port.name;
        PORT_COUNTERS(ADD)
#undef ADD
    }
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        counts.engine[counter] = engine_counter(tester->engine, counter);
    for (unsigned bin = 0; bin < WAIT_BINS; bin++)
        counts.waits[bin] = engine_waits(tester->engine, bin);
    return counts;
}

struct tester_counts tester_counts_since(const struct tester *tester,
                                         const struct tester_counts *before)
{
    struct tester_counts counts = tester_counts_now(tester);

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

static int set_up_streams(struct measurement *measurement, struct progress_hooks *hooks,
                          struct error *err)
{
    const struct settings *settings = measurement->settings;

    while (measurement->setup_count < settings->stream_count) {
        unsigned index = measurement->setup_count++;

        if (stream_setup_resolve(measurement->tester, settings, measurement->setups, index, hooks,
                                 &measurement->warnings, err))
            return in_stream(settings, index, err);
    }
    return 0;
}

static int choose_times(struct measurement *measurement, struct error *err)
{
    const struct settings *settings = measurement->settings;
    nanos_t earliest = host_now() + HEAD_START + HEAD_START_PER_STREAM * settings->stream_count +
                       tester_port(measurement->tester, 0)->schedule_horizon;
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
    struct port_queue *queue = port_queue(measurement->tester->ports[spec->tx_port], 0);
    nanos_t tmax = spec->settings->tmax;

    return (struct meter_config){
        .kind = kinds[spec->peer],
        .stateful = spec->settings->stateful,
        .tmax = tmax,
        .t0 = measurement->t0,
        .interval = measurement->settings->interval,
        .stamp_slack = port_stamps_later(queue) || !packet_format_is_plain(&spec->format)
                           ? RTE_MAX(tmax, QUEUE_SLACK)
                       : spec->peer == PEER_REFLECTOR ? REFLECTOR_SLACK
                                                      : OWN_SLACK,
        .wanted = measurement->settings->wanted,
    };
}

static int create_flows(struct measurement *measurement, const struct progress_hooks *hooks,
                        struct error *err)
{
    const struct settings *settings = measurement->settings;
    struct trial *trial = &measurement->trial;
    nanos_t end = settings->count ? NANOS_NEVER : measurement->tf;

    for (uint16_t i = 0; i < settings->stream_count; i++) {
        struct flow_spec spec = measurement->setups[i].spec;

        spec.t0 = measurement->t0;
        spec.end = end;
        spec.count = settings->count ? settings->count : UINT64_MAX;

        struct flow *flow =
            flow_create(&spec, i, tester_port(measurement->tester, spec.tx_port), err);
        if (!flow)
            return -1;
        trial->flows[trial->flow_count++] = flow;
        measurement->configs[i] = meter_config_of(measurement, &spec);
        if (hooks->prepare)
            hooks->prepare(hooks->preparer, i, &measurement->configs[i]);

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
        trial->flows[i]->flow_stats->meter = meter_create(&measurement->configs[i]);
        if (!trial->flows[i]->flow_stats->meter)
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
        engine_send_query(measurement->tester->engine, reconfigure_newest(measurement, i));
    if (!measurement->disowned && session_setup_check(measurement->session_setup, &failure)) {
        warnings_add(&measurement->warnings,
                     "%s. The run ended there, and its last losses may not be the path's",
                     failure.message);
        measurement->disowned = true;
    }
    return !measurement->disowned;
}

/* Returns whether every packet was sent and accounted for. */
static bool follow(struct measurement *measurement, struct progress_hooks *hooks)
{
    struct tester *tester = measurement->tester;
    struct trial_progress trial;
    nanos_t give_up = NANOS_NEVER;

    for (;;) {
        reconfigure_tend(measurement, hooks);
        hooks->stopped |= !tend_sessions(measurement);

        nanos_t now = host_now();
        nanos_t tf = measurement->tf;
        struct progress progress = {
            .settings = measurement->settings,
            .trial = &trial,
            .elapsed = now - measurement->t0,
            .left = tf == NANOS_UNDEFINED ? tf : RTE_MAX(tf - now, (nanos_t)0),
        };

        engine_progress(tester->engine, &trial);
        /* A sparse stream has sent its last packet well before Tf, but the sample lasts until then.
         */
        if (trial.done && (hooks->stopped || measurement->settings->count || now >= tf))
            return give_up == NANOS_NEVER;
        if (now > give_up)
            return false;
        if (!progress_show(hooks, progress) && give_up == NANOS_NEVER) {
            engine_halt(tester->engine);
            if (trial.sending || now < tf)
                measurement->halted = RTE_MAX(now, measurement->t0);
            give_up = now + LAST_WAIT;
        }
        tester_idle(tester);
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
        struct flow_stats *flow_stats = trial->flows[i]->flow_stats;

        if (measurement->settings->count)
            measurement->tf = RTE_MAX(measurement->tf, flow_stats->send_error.last);
        if (flow_stats->out_of_memory)
            return error_no_memory(err);
        if (meter_finish(flow_stats->meter, trial->ended, err))
            return -1;
    }
    measurement->ended = true;
    return 0;
}

static int conduct(struct measurement *measurement, struct progress_hooks *hooks, struct error *err)
{
    const struct daemon_hooks *daemon_hooks = hooks->daemon_hooks;
    struct tester *tester = measurement->tester;

    if (settings_are_passive(measurement->settings))
        return error_set(err, STATUS_BAD_INPUT,
                         "metrics 22 to 26 are passive; measure them with 'ippmeter observe'");
    if (daemon_hooks && daemon_hooks->admit(daemon_hooks->context, measurement->settings, err))
        return -1;
    if (open_files(measurement, err) || set_up_streams(measurement, hooks, err) ||
        session_setup_begin(&measurement->session_setup, tester, measurement->settings,
                            measurement->setups, hooks, &measurement->warnings, err))
        return -1;
    tester_watch_afresh(tester);
    if (choose_times(measurement, err) || create_flows(measurement, hooks, err) ||
        create_meters(measurement, err) || reconfigure_announce(measurement, hooks, err) ||
        spread_begin(measurement, err))
        return -1;
    /* A route may be unfinished, so not one packet may leave. */
    for (unsigned i = 0; hooks->stopped && i < trial_size(&measurement->trial); i++)
        measurement->trial.flows[i]->sender.end = measurement->t0;

    measurement->before = tester_counts_now(tester);
    if (engine_begin(tester->engine, &measurement->trial, err))
        return -1;
    tester->trials++;
    if (hooks->stopped)
        measurement->halted = measurement->t0;
    else
        measurement->complete = follow(measurement, hooks);
    engine_end(tester->engine, &measurement->trial);
    measurement->counted = tester_counts_since(tester, &measurement->before);
    session_setup_end(measurement->session_setup);
    return measurement->reconfigure ? 0 : finish(measurement, err);
}

struct measurement *measurement_run(struct tester *tester, const struct settings *settings,
                                    struct progress_hooks *hooks, struct error *err)
{
    struct measurement *measurement = calloc(1, sizeof(*measurement));

    if (!measurement) {
        error_no_memory(err);
        return NULL;
    }
    measurement->tester = tester;
    measurement->settings = settings;
    measurement->halted = NANOS_NEVER;
    for (unsigned i = 0; i < tester->port_count; i++)
        measurement->claims[i] = engine_neighbours(tester->engine, i)->claim_count;
    for (size_t i = 0; i < tester->warnings.count; i++)
        warnings_add(&measurement->warnings, "%s", tester->warnings.messages[i]);
    if (conduct(measurement, hooks, err)) {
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
        if (result_add_figures(result, json_array_get(streams, i),
                               trial->flows[i]->flow_stats->meter, &measurement->configs[i],
                               (int64_t)trial->flows[i]->corrupt, err))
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

    run_warnings_add(measurement, &measurement->warnings);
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
    json_t *result = measurement->reconfigure ? reconfigure_result(measurement->reconfigure, err)
                                              : result_of_trial(measurement, err);

    if (result && measurement->disowned)
        json_object_set_new(result, "failure", json_string("the TWAMP server ended the session"));
    return result;
}

void measurement_free(struct measurement *measurement)
{
    if (!measurement)
        return;
    reconfigure_free(measurement->reconfigure);
    spread_free(measurement);
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        flow_destroy(measurement->trial.flows[i]);
    session_setup_free(measurement->session_setup);
    for (unsigned i = 0; i < measurement->setup_count; i++)
        stream_setup_release(&measurement->setups[i]);
    for (unsigned i = 0; i < measurement->tester->port_count; i++)
        engine_neighbours(measurement->tester->engine, i)->claim_count = measurement->claims[i];
    singleton_writer_close(measurement->trial.writer);
    calibration_file_free(measurement->calibration);
    warnings_free(&measurement->warnings);
    free(measurement);
}

json_t *measure(struct tester *tester, const struct settings *settings,
                struct progress_hooks *hooks, struct error *err)
{
    struct measurement *measurement = measurement_run(tester, settings, hooks, err);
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
