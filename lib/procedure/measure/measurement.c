#include "procedure/measure/measurement.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/flow_replace.h"
#include "procedure/calibrate/calibrate.h"
#include "procedure/measure/path_watch.h"
#include "procedure/measure/reconfigure.h"
#include "procedure/measure/run_warnings.h"
#include "procedure/measure/session_setup.h"
#include "procedure/measure/spread.h"
#include "result/report/doubts.h"
#include "result/trial_json.h"
#include "settings/advice.h"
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
    struct round *round = round_open(measurement, settings, measurement->t0);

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

        struct stream_part *part = malloc(sizeof(*part));
        if (!part)
            return error_no_memory(err);
        *part = (struct stream_part){
            flow, settings->streams[i], meter_config_of(measurement, &spec),
            stream_setups_total_pps(measurement->setups, settings->stream_count), .round = round};
        stream_part_enter(part);
        if (hooks->prepare)
            hooks->prepare(hooks->preparer, i, &part->config);

        /* RFC 3432 3: the duration counts from the random start. */
        if (spec.settings->start_window != NANOS_UNDEFINED && settings->duration != NANOS_UNDEFINED)
            flow_postpone(flow);
        if (!settings->count)
            measurement->tf = RTE_MAX(measurement->tf, flow->spec.end);
        else if (spec.pps > 0)
            measurement->tf = RTE_MAX(measurement->tf,
                                      spec.t0 + (nanos_t)((double)spec.count / spec.pps * SECOND));
    }
    run_warnings_of_load(measurement, &round->warnings);
    return 0;
}

/* The writer may give the meters a callback. */
static int start_singletons(struct measurement *measurement, struct error *err)
{
    unsigned count = measurement->trial.flow_count;
    struct meter_config *configs = calloc(SETTINGS_MAX_STREAMS, sizeof(*configs));
    json_t *context =
        configs ? stream_parts_describe(measurement->newest, count, false, err) : NULL;
    int status = context ? 0 : configs ? -1 : error_no_memory(err);

    for (unsigned i = 0; status == 0 && i < count; i++)
        configs[i] = measurement->newest[i]->config;
    if (status == 0)
        status = singleton_writer_start(measurement->trial.writer, context, configs, err);
    for (unsigned i = 0; status == 0 && i < count; i++)
        measurement->newest[i]->config = configs[i];
    json_decref(context);
    free(configs);
    return status;
}

static int create_meters(struct measurement *measurement, const struct daemon_hooks *daemon_hooks,
                         struct error *err)
{
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        if (stream_part_calibrate(measurement->newest[i], err))
            return -1;
    if (measurement->trial.writer && start_singletons(measurement, err))
        return -1;
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        if (stream_part_create_meter(measurement->newest[i], err) ||
            stream_part_announce(measurement->newest[i], daemon_hooks, err))
            return -1;
    return 0;
}

/* Sends the closing queries that are wanted. False once a TWAMP server has given up, since all that
 * was sent from then on would seem lost. */
static bool tend_sessions(struct measurement *measurement)
{
    struct error failure;

    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        engine_send_query(measurement->tester->engine, measurement->newest[i]->flow);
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
        reconfigure_poll(measurement, hooks);
        path_watch_poll(measurement);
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

static int conduct(struct measurement *measurement, struct progress_hooks *hooks, struct error *err)
{
    const struct daemon_hooks *daemon_hooks = hooks->daemon_hooks;
    struct tester *tester = measurement->tester;

    if (settings_are_passive(measurement->settings))
        return error_set(err, STATUS_BAD_INPUT,
                         "metrics 22 to 26 are passive; measure them with 'ippmeter observe'");
    if (daemon_hooks && daemon_hooks->admit(daemon_hooks->arg, measurement->settings, err))
        return -1;
    if (open_files(measurement, err) || set_up_streams(measurement, hooks, err) ||
        session_setup_begin(&measurement->session_setup, tester, measurement->settings,
                            measurement->setups, hooks, &measurement->warnings, err))
        return -1;
    tester_watch_afresh(tester);
    if (choose_times(measurement, err) || create_flows(measurement, hooks, err) ||
        create_meters(measurement, daemon_hooks, err) || spread_begin(measurement, err) ||
        path_watch_begin(measurement, err))
        return -1;
    /* The set-up of a stream may be unfinished, so not one packet may leave. */
    for (unsigned i = 0; hooks->stopped && i < trial_size(&measurement->trial); i++)
        measurement->trial.flows[i]->sender.end = measurement->t0;

    round_at(measurement, 0)->before = tester_counts_now(tester);
    if (engine_begin(tester->engine, &measurement->trial, err))
        return -1;
    tester->trials++;
    if (hooks->stopped)
        measurement->halted = measurement->t0;
    else
        measurement->complete = follow(measurement, hooks);
    engine_end(tester->engine, &measurement->trial);

    session_setup_end(measurement->session_setup);
    if (measurement->failed)
        *err = measurement->failure;
    return measurement->failed ? -1 : spread_finish(measurement, err);
}

int measurement_deliver_round(struct measurement *measurement, const struct daemon_hooks *hooks,
                              struct error *err)
{
    struct trial_result *result =
        round_result(round_at(measurement, measurement->rounds_delivered++), err);

    if (!result)
        return -1;
    trial_result_conclude(result);

    json_t *document = report_add_doubts(trial_to_json(result, RESULT_WHOLE, err));
    trial_result_free(result);
    if (!document)
        return -1;
    hooks->round_ended(hooks->arg, document);
    json_decref(document);
    return 0;
}

static int close_parts(struct measurement *measurement, struct error *err)
{
    for (unsigned i = 0; i < measurement->trial.flow_count; i++) {
        for (struct stream_part *part; (part = measurement->oldest[i]);) {
            const struct flow *flow = part->flow;

            part->round->cut_short |=
                !measurement->complete && (flow->spec.end > measurement->halted ||
                                           meter_progress(flow->flow_stats->meter).pending > 0);
            if (stream_part_close(
                    part, flow_is_retired(flow) ? flow->retired_at : measurement->trial.ended, err))
                return -1;
        }
    }
    return 0;
}

static bool round_is_empty(const struct round *round)
{
    for (unsigned i = 0; i < round->part_count; i++)
        if (round->streams[i])
            return false;
    return true;
}

/* Delivers all rounds but the last that began, and gives that one. */
static struct trial_result *last_result(struct measurement *measurement,
                                        const struct daemon_hooks *hooks, struct error *err)
{
    if (close_parts(measurement, err))
        return NULL;
    if (measurement->rounds_begun - measurement->rounds_delivered > 1 &&
        round_is_empty(round_at(measurement, measurement->rounds_begun - 1)))
        measurement->rounds_begun--;
    while (measurement->rounds_begun - measurement->rounds_delivered > 1)
        if (measurement_deliver_round(measurement, hooks, err))
            return NULL;

    struct round *last = round_at(measurement, measurement->rounds_delivered);
    last->cut_short |= !measurement->complete;
    return round_result(last, err);
}

/* The file keeps the warnings that `analyze` cannot work out, so this comes before the others. */
static void finish_singletons(const struct measurement *measurement, struct trial_result *result)
{
    struct error failure;

    if (singleton_writer_finish(measurement->trial.writer, measurement->trial.ended, result,
                                &failure)) {
        warnings_add(&result->warnings, "%s", failure.message);
        result->failure = "the singleton file is incomplete";
    }
}

static void measurement_free(struct measurement *measurement)
{
    for (unsigned i = 0; i < measurement->trial.flow_count; i++) {
        for (struct stream_part *part = measurement->oldest[i], *next; part; part = next) {
            next = part->next;
            stream_part_free(part);
        }
    }
    for (unsigned i = 0; i < ROUNDS_MAX_OPEN; i++)
        round_clear(&measurement->rounds[i]);
    settings_free(&measurement->in_force);
    path_watch_free(measurement);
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

struct trial_result *measure(struct tester *tester, const struct settings *settings,
                             struct progress_hooks *hooks, struct error *err)
{
    struct measurement *measurement = calloc(1, sizeof(*measurement));
    struct trial_result *result = NULL;

    if (!measurement) {
        error_no_memory(err);
        return NULL;
    }
    measurement->tester = tester;
    measurement->settings = settings;
    measurement->halted = NANOS_NEVER;
    measurement->in_series = hooks->in_series;
    for (unsigned i = 0; i < tester->port_count; i++)
        measurement->claims[i] = engine_neighbours(tester->engine, i)->claim_count;
    if (!hooks->in_series)
        settings_warn(settings, &measurement->warnings);
    warnings_append(&measurement->warnings, &tester->warnings);
    if (conduct(measurement, hooks, err) == 0)
        result = last_result(measurement, hooks->daemon_hooks, err);
    if (result) {
        if (measurement->trial.writer)
            finish_singletons(measurement, result);
        if (measurement->disowned)
            result->failure = "the TWAMP server ended the session";
        trial_result_conclude(result);
        if (settings->procedure == PROCEDURE_CALIBRATE)
            calibrate_result(measurement, result);
    }
    measurement_free(measurement);
    return result;
}
