#include "procedure/measure/spread.h"

#include <stdlib.h>
#include <unistd.h>

#include "metrics/merge.h"
#include "procedure/measure/context.h"

/* By the index of a flow. */
struct subflows {
    struct meter *wholes[SETTINGS_MAX_STREAMS];
    struct merge *merges[SETTINGS_MAX_STREAMS];
    int held[SETTINGS_MAX_STREAMS]; /* as in struct stream_setup, for each flow after the streams'
                                       own */
};

static struct flow *add_subflow(struct measurement *measurement, const struct flow *first,
                                unsigned subflow, struct error *err)
{
    struct trial *trial = &measurement->trial;
    struct flow_spec spec = first->spec;
    uint16_t index = (uint16_t)trial_size(trial);
    struct interface interface;

    spec.subflow = subflow;
    spec.probe.src_port += subflow;
    spec.t0 = measurement->t0; /* the schedule counts from before any postponing */

    struct flow *flow =
        flow_create(&spec, index, tester_port(measurement->tester, spec.tx_port), err);
    if (!flow)
        return NULL;
    flow->stream = first->index;
    trial->flows[index] = flow;
    trial->subflow_count++;
    measurement->spread->held[index] =
        measurement->setups[first->index].held[0] >= 0 &&
                tester_interface(measurement->tester, spec.tx_port, &interface, err) > 0
            ? interface_hold_udp_port(&interface, &spec.probe.route.src, spec.probe.src_port)
            : -1;
    return flow;
}

/* The meter that the stream has, and that may be watched, becomes the whole. */
static int spread_stream(struct measurement *measurement, struct flow *first, struct error *err)
{
    const struct meter_config *config = &measurement->newest[first->index]->config;
    struct subflows *spread = measurement->spread;
    unsigned count = first->spec.settings->spread;
    struct meter *parts[SETTINGS_MAX_SPREAD];

    if (config->on_singleton)
        return error_set(err, STATUS_BAD_INPUT,
                         "this test follows single packets, which a spread stream does not allow; "
                         "give one frame size, or leave out spread");
    spread->wholes[first->index] = first->flow_stats->meter;
    first->flow_stats->meter = NULL;
    for (unsigned i = 0; i < count; i++) {
        struct flow *flow = i == 0 ? first : add_subflow(measurement, first, i, err);

        if (!flow)
            return -1;
        parts[i] = flow->flow_stats->meter = meter_create(config);
        if (!parts[i])
            return error_no_memory(err);
    }
    spread->merges[first->index] = merge_create(spread->wholes[first->index], parts, count);
    return spread->merges[first->index] ? 0 : error_no_memory(err);
}

int spread_begin(struct measurement *measurement, struct error *err)
{
    for (unsigned i = 0; i < measurement->trial.flow_count; i++) {
        struct flow *flow = measurement->trial.flows[i];

        if (flow->spec.settings->spread < 2)
            continue;
        if (!measurement->spread && !(measurement->spread = calloc(1, sizeof(struct subflows))))
            return error_no_memory(err);
        if (spread_stream(measurement, flow, err))
            return -1;
    }
    return 0;
}

int spread_finish(struct measurement *measurement, struct error *err)
{
    struct subflows *spread = measurement->spread;
    struct trial *trial = &measurement->trial;

    for (unsigned i = 0; spread && i < trial->flow_count; i++) {
        struct flow_stats *flow_stats = trial->flows[i]->flow_stats;

        if (!spread->merges[i])
            continue;
        if (merge_finish(spread->merges[i], trial->ended, err))
            return -1;
        meter_destroy(flow_stats->meter);
        flow_stats->meter = spread->wholes[i];
        spread->wholes[i] = NULL;
    }
    for (unsigned i = trial->flow_count; i < trial_size(trial); i++) {
        const struct flow *subflow = trial->flows[i];
        struct flow *first = trial->flows[subflow->stream];

        flow_stats_add(first->flow_stats, subflow->flow_stats);
        first->corrupt += subflow->corrupt;
        first->subflows_not_sent += context_not_sent(measurement, subflow);
    }
    return 0;
}

void spread_free(struct measurement *measurement)
{
    struct subflows *spread = measurement->spread;
    struct trial *trial = &measurement->trial;

    if (!spread)
        return;
    for (unsigned i = 0; i < trial->flow_count; i++) {
        merge_destroy(spread->merges[i]);
        meter_destroy(spread->wholes[i]);
    }
    for (unsigned i = trial->flow_count; i < trial_size(trial); i++) {
        flow_destroy(trial->flows[i]);
        if (spread->held[i] >= 0)
            close(spread->held[i]);
    }
    free(spread);
}
