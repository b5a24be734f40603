#include "procedure/measure/round.h"

#include <stdlib.h>

#include "procedure/measure/context.h"
#include "procedure/measure/path_findings.h"
#include "procedure/measure/path_watch.h"
#include "procedure/measure/queries.h"
#include "procedure/measure/run_warnings.h"
#include "procedure/measure/uncertainty.h"
#include "result/json.h"
#include "result/trial_json.h"

struct round *round_at(struct measurement *measurement, unsigned number)
{
    return &measurement->rounds[number % ROUNDS_MAX_OPEN];
}

void round_clear(struct round *round)
{
    for (unsigned i = 0; i < round->part_count; i++)
        stream_result_free(round->streams[i]);
    json_decref(round->pipeline);
    warnings_free(&round->warnings);
    memset(round, 0, sizeof(*round));
}

struct round *round_open(struct measurement *measurement, const struct settings *settings,
                         nanos_t t0)
{
    struct round *round = round_at(measurement, measurement->rounds_begun);

    round_clear(round);
    round->measurement = measurement;
    round->number = measurement->rounds_begun++;
    round->t0 = round->tf = t0;
    round->pipeline = settings_to_json(settings);
    round->before = tester_counts_now(measurement->tester);
    return round;
}

struct tester_watch round_watch(const struct round *round)
{
    const struct tester *tester = round->measurement->tester;
    struct tester_watch watch = tester->watch;

    watch.longest_stall = engine_longest_stall(tester->engine);
    if (round->has_successor)
        tester_watch_worsen(&watch, &round->earlier);
    return watch;
}

void stream_part_enter(struct stream_part *part)
{
    struct measurement *measurement = part->round->measurement;
    unsigned index = part->flow->index;

    part->entry = part->round->part_count++;
    part->round->open++;
    *(measurement->newest[index] ? &measurement->newest[index]->next
                                 : &measurement->oldest[index]) = part;
    measurement->newest[index] = part;
}

static int calibrate_stream(const struct measurement *measurement, struct stream_result *stream,
                            nanos_t sync, struct warnings *warnings, struct error *err)
{
    return measurement->calibration
               ? calibration_file_apply(measurement->calibration, stream, sync, warnings, err)
               : 0;
}

/* A result with all that is known of the parts before they begin. */
static struct trial_result *result_before(struct stream_part *const *parts, unsigned count,
                                          bool own_times, struct error *err)
{
    const struct round *round = parts[0]->round;
    struct trial_result *result = context_of_round(round, false, err);
    struct warnings provisional = {0};

    for (unsigned i = 0; result && i < count; i++) {
        if (trial_result_add(result, context_of_part(parts[i], own_times), err) < 0 ||
            calibrate_stream(round->measurement, result->streams[i], NANOS_UNDEFINED, &provisional,
                             err) < 0) {
            trial_result_free(result);
            result = NULL;
        }
    }
    warnings_free(&provisional);
    return result;
}

int stream_part_calibrate(struct stream_part *part, struct error *err)
{
    if (!part->round->measurement->calibration)
        return 0;

    struct trial_result *result = result_before(&part, 1, false, err);
    if (!result)
        return -1;
    part->config = result->streams[0]->config;
    trial_result_free(result);
    return 0;
}

int stream_part_create_meter(struct stream_part *part, struct error *err)
{
    if (queries_open_log(part->flow, &part->config, err))
        return -1;
    part->flow->flow_stats->judged_each_way =
        part->config.kind == METER_REFLECTED && part->stream.sla.direction >= SLA_ONE_WAY;
    part->flow->flow_stats->meter = meter_create(&part->config);
    return part->flow->flow_stats->meter ? 0 : error_no_memory(err);
}

json_t *stream_parts_describe(struct stream_part *const *parts, unsigned count, bool own_times,
                              struct error *err)
{
    struct trial_result *result = result_before(parts, count, own_times, err);
    json_t *context = result ? trial_to_json(result, RESULT_WHOLE, err) : NULL;

    trial_result_free(result);
    return context;
}

int stream_part_announce(struct stream_part *part, const struct daemon_hooks *hooks,
                         struct error *err)
{
    if (!hooks)
        return 0;

    json_t *context = stream_parts_describe(&part, 1, true, err);
    if (!context)
        return -1;
    hooks->open(hooks->arg, &(struct opening){part->round->number, context, &part->config,
                                              part->flow->flow_stats->meter});
    json_decref(context);
    return 0;
}

void stream_part_free(struct stream_part *part)
{
    if (part && part->flow && part->flow->spec.is_successor)
        flow_destroy(part->flow);
    free(part);
}

/* When sending ended: at the set time or the stop, or with a count at the last packet. */
static nanos_t end_of_sending(const struct stream_part *part)
{
    nanos_t end = RTE_MIN(part->flow->spec.end, part->round->measurement->halted);

    if (part->flow->spec.end == NANOS_NEVER)
        end = RTE_MAX(end == NANOS_NEVER ? 0 : end, part->flow->flow_stats->send_error.last);
    return RTE_MAX(end, part->config.t0);
}

static int take_figures(struct stream_part *part, nanos_t ended, struct error *err)
{
    struct round *round = part->round;
    struct flow_stats *flow_stats = part->flow->flow_stats;
    struct flow *first = round->measurement->trial.flows[part->flow->index];

    if (flow_stats->out_of_memory)
        return error_no_memory(err);
    if (meter_finish(flow_stats->meter, ended, err))
        return -1;

    /* Workers match frames to a stream's first flow. One that they reject has no number to go by,
     * so it counts for the oldest part that is open. */
    part->not_authentic = atomic_exchange(&first->extended.not_authentic, 0);
    part->other_session = atomic_exchange(&first->extended.other_session, 0);
    part->ended = true;

    struct stream_result *stream = context_of_part(part, round->measurement->changed);
    if (!stream)
        return error_no_memory(err);
    stream->corrupt = atomic_exchange(&first->corrupt, 0);
    stream->tf = end_of_sending(part);
    stream->meter = flow_stats->meter;
    stream->dns = queries_take_stats(part->flow);
    path_watch_report(part, json_at(stream->description, "path"), &round->warnings);
    path_findings_report(part, stream, &round->warnings);
    run_warnings_of_part(part, stream, &round->warnings);
    uncertainty_add_to_round(part);
    flow_stats->meter = NULL;
    round->foreign += flow_stats->foreign;
    round->tf = RTE_MAX(round->tf, stream->tf);
    round->streams[part->entry] = stream;
    return 0;
}

int stream_part_close(struct stream_part *part, nanos_t ended, struct error *err)
{
    struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    bool never_began =
        flow->spec.is_successor && flow->sender.sent == 0 && part->config.t0 >= measurement->halted;

    if (!never_began && take_figures(part, ended, err))
        return -1;
    part->round->open--;
    measurement->oldest[flow->index] = part->next;
    stream_part_free(part);
    return 0;
}

struct trial_result *round_result(struct round *round, struct error *err)
{
    struct trial_result *result = context_of_round(round, true, err);
    int status = result ? 0 : -1;

    for (unsigned i = 0; status == 0 && i < round->part_count; i++) {
        if (round->streams[i])
            status = trial_result_add(result, round->streams[i], err);
        round->streams[i] = NULL;
    }
    if (status == 0) {
        warnings_append(&result->warnings, &round->measurement->warnings);
        run_warnings_of_round(round, result);
        warnings_append(&result->warnings, &round->warnings);
    }
    for (unsigned i = 0; status == 0 && i < result->stream_count; i++)
        status = calibrate_stream(round->measurement, result->streams[i], result->clock_uncertainty,
                                  &result->warnings, err);
    if (status == 0)
        return result;
    trial_result_free(result);
    return NULL;
}
