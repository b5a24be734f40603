#include "procedure/measure/stream_part.h"

#include <stdlib.h>

#include "procedure/measure/context.h"
#include "procedure/measure/queries.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/verdict.h"

/* A measurement of one leg alone, or of none, so that its result is made as any other is. */
struct view {
    struct measurement measurement;
    struct settings settings;
    struct tester tester;
    struct flow *flow;
};

static void view_free(struct view *view)
{
    if (!view)
        return;
    warnings_free(&view->measurement.warnings);
    free(view->flow);
    free(view);
}

static void recall_watch(struct tester *tester, const struct round *round)
{
    if (round->longest_stall == NANOS_UNDEFINED)
        return;
    clock_watch_worsen(&tester->clock, round->clock);
    for (unsigned i = 0; i < ENGINE_MAX_PORTS; i++)
        tester->link_was_down[i] |= round->link_was_down[i];
}

static struct view *view_of_none(const struct measurement *whole, const struct round *round)
{
    struct view *view = calloc(1, sizeof(*view));

    if (!view)
        return NULL;
    view->tester = *whole->tester;
    view->settings = *whole->settings;
    view->measurement.tester = &view->tester;
    view->measurement.settings = &view->settings;
    view->measurement.halted = whole->halted;
    if (round)
        recall_watch(&view->tester, round);
    return view;
}

/* No lcore may be sending the leg's flow. */
static struct view *view_of(const struct measurement *whole, const struct stream_part *part)
{
    struct view *view = view_of_none(whole, part->round);

    if (!view || !(view->flow = aligned_alloc(RTE_CACHE_LINE_SIZE, sizeof(*view->flow)))) {
        view_free(view);
        return NULL;
    }

    struct measurement *alone = &view->measurement;

    /* A copy, since workers read the index of a line's first flow for as long as the trial lasts.
     */
    memcpy(view->flow, part->flow, sizeof(*view->flow));
    view->flow->index = 0;
    view->settings.streams = (struct stream_settings *)&part->stream;
    view->settings.stream_count = alone->trial.flow_count = 1;
    view->settings.wanted = part->config.wanted;
    alone->trial.flows[0] = view->flow;
    alone->setups[0] = whole->setups[part->flow->index];
    alone->configs[0] = part->config;
    alone->calibration = whole->calibration;
    return view;
}

static json_t *only_stream(const json_t *document)
{
    return json_array_get(json_at(document, "streams"), 0);
}

/* config gets the calibration's systematic error. */
static json_t *context_before(const struct measurement *whole, const struct stream_part *part,
                              struct meter_config *config, struct error *err)
{
    struct view *view = view_of(whole, part);
    json_t *context = view ? context_of(&view->measurement) : NULL;

    if (!context) {
        error_no_memory(err);
    } else if (whole->calibration &&
               calibration_file_apply(whole->calibration, context, only_stream(context), config,
                                      &view->measurement.warnings, err)) {
        json_decref(context);
        context = NULL;
    }
    view_free(view);
    return context;
}

int stream_part_prepare(const struct measurement *whole, struct stream_part *part,
                        struct error *err)
{
    json_t *context = context_before(whole, part, &part->config, err);

    if (!context)
        return -1;
    json_decref(context);
    if (queries_open_log(part->flow, &part->config, err))
        return -1;
    part->flow->flow_stats->meter = meter_create(&part->config);
    return part->flow->flow_stats->meter ? 0 : error_no_memory(err);
}

int stream_part_announce(const struct measurement *whole, const struct stream_part *part,
                         unsigned round, const struct daemon_hooks *daemon_hooks, struct error *err)
{
    struct meter_config config = part->config;
    json_t *context = context_before(whole, part, &config, err);

    if (!context)
        return -1;
    json_object_update_new(only_stream(context),
                           json_pack("{so so so sO?}", "t0", json_instant(config.t0), "tmax_ns",
                                     json_nanos(config.tmax), "interval_ns",
                                     json_nanos(config.interval), "settings",
                                     only_stream(json_at(context, "settings"))));
    daemon_hooks->open(daemon_hooks->context, &(struct opening){round, context, &part->config,
                                                                part->flow->flow_stats->meter});
    json_decref(context);
    return 0;
}

int stream_part_close(const struct measurement *whole, struct stream_part *part, nanos_t ended,
                      uint64_t corrupt, struct error *err)
{
    struct flow_stats *flow_stats = part->flow->flow_stats;

    if (flow_stats->out_of_memory)
        return error_no_memory(err);
    if (meter_finish(flow_stats->meter, ended, err))
        return -1;

    struct view *view = view_of(whole, part);
    if (!view)
        return error_no_memory(err);

    nanos_t end = RTE_MIN(part->flow->spec.end, whole->halted);
    struct extended *line = &whole->trial.flows[part->flow->index]->extended;
    struct tester_counts counts = tester_counts_since(whole->tester, &part->round->before);

    memcpy(view->measurement.counted.waits, counts.waits, sizeof(counts.waits));
    view->flow->corrupt = corrupt;
    view->flow->extended.not_authentic = atomic_exchange(&line->not_authentic, 0);
    view->flow->extended.other_session = atomic_exchange(&line->other_session, 0);
    view->measurement.ended = view->measurement.complete = true;
    view->measurement.t0 = part->config.t0;
    view->measurement.tf =
        RTE_MAX(end == NANOS_NEVER ? flow_stats->send_error.last : end, part->config.t0);
    part->round->tf = RTE_MAX(part->round->tf, view->measurement.tf);

    json_t *piece = measurement_result(&view->measurement, err);
    view_free(view);
    return piece ? json_array_set_new(part->round->pieces, part->entry, piece) : -1;
}

void round_keep_watch(struct round *round, struct tester *tester)
{
    round->clock = tester->clock;
    memcpy(round->link_was_down, tester->link_was_down, sizeof(round->link_was_down));
    tester_watch_afresh(tester);
}

bool round_is_empty(const struct round *round)
{
    for (size_t i = 0; i < json_array_size(round->pieces); i++)
        if (json_is_object(json_array_get(round->pieces, i)))
            return false;
    return true;
}

static void add_count(json_t *result, const json_t *piece, const char *path)
{
    json_t *sum = json_at(result, path);

    json_integer_set(sum, json_integer_value(sum) + json_integer_value(json_at(piece, path)));
}

static bool clock_is_worse(const json_t *piece, const json_t *result)
{
    nanos_t theirs = json_nanos_at(piece, "clock.uncertainty_ns");
    nanos_t ours = json_nanos_at(result, "clock.uncertainty_ns");

    return ours != NANOS_UNDEFINED && (theirs == NANOS_UNDEFINED || theirs > ours);
}

static void add_piece(json_t *result, const json_t *piece)
{
    json_t *streams = json_object_get(result, "streams"), *stream = only_stream(piece), *warning;
    struct warnings warnings = {0};
    size_t i;

    if (json_array_size(streams) == 0 || clock_is_worse(piece, result))
        json_object_set(result, "clock", json_object_get(piece, "clock"));
    json_object_update_new(stream, json_pack("{sO? sO? sO?}", "t0", json_at(piece, "t0"), "tf",
                                             json_at(piece, "tf"), "settings",
                                             only_stream(json_at(piece, "settings"))));
    json_array_append(streams, stream);
    add_count(result, piece, "tester.foreign");
    json_array_foreach (json_at(piece, "warnings"), i, warning)
        warnings_add(&warnings, "%s", json_string_value(warning));
    result_add_warnings(result, &warnings);
    warnings_free(&warnings);
}

/* The tester's counts run until the round's last packet has had its Tmax, so a drop early in the
 * next round weighs on both. */
json_t *round_result(const struct measurement *whole, const struct round *round, struct error *err)
{
    struct view *view = view_of_none(whole, round);

    if (!view) {
        error_no_memory(err);
        return NULL;
    }

    struct measurement *frame = &view->measurement;
    frame->ended = true;
    frame->disowned = whole->disowned;
    frame->complete = !round->cut_short;
    frame->t0 = round->t0;
    frame->tf = round->tf;
    frame->counted = tester_counts_since(whole->tester, &round->before);
    for (size_t i = 0; i < whole->warnings.count; i++)
        warnings_add(&frame->warnings, "%s", whole->warnings.messages[i]);

    json_t *result = measurement_result(frame, err), *piece;
    json_t *stall = json_at(result, "tester.longest_stall_ns");
    size_t i;

    view_free(view);
    if (!result)
        return NULL;
    json_object_set(result, "settings", round->pipeline);
    json_integer_set(stall, RTE_MAX((nanos_t)json_integer_value(stall), round->longest_stall));
    json_array_foreach (round->pieces, i, piece)
        if (json_is_object(piece))
            add_piece(result, piece);
    verdict_judge(result);
    return result;
}
