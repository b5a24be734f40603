#include "procedure/selftest/selftest.h"

#include <stdlib.h>

#include "procedure/selftest/loop_step.h"
#include "result/json.h"

struct loop_run {
    struct trial_series *series;
    struct loop_step *step;
    struct tester_counts before;
};

static json_t *text_or_null(const char *text)
{
    return *text ? json_string(text) : json_null();
}

static json_t *ports_json(const struct tester *tester)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < tester->port_count; i++) {
        const struct port_info *port = tester_port(tester, i);

        json_array_append_new(
            list,
            json_pack("{so? so? so? so? so ss? ss s{ss ss}}", "name", json_string(port->name),
                      "nic", text_or_null(port->nic), "firmware", text_or_null(port->firmware),
                      "driver", text_or_null(port->driver), "speed_bps",
                      json_count(port->speed_bps ? port->speed_bps : COUNT_UNKNOWN), "fec",
                      port->fec, "mac", mac_address_text(&port->mac).text, "timestamps", "tx",
                      stamp_source_name(port->tx_source), "rx",
                      stamp_source_name(port->rx_source)));
    }
    return list;
}

static json_t *step_json(const struct loop_step *step)
{
    const struct loop_sample *sample = &step->sample;

    return json_pack("{ss si so so si so so s{so so so} so so}", "name", step->name, "frame_size",
                     step->frame_size, "requested_pps", json_rounded(step->pps, 3), "achieved_pps",
                     json_rounded(sample->achieved_pps, 3), "attempts", step->attempts, "sent",
                     json_count(sample->sent), "received", json_count(sample->received), "delay_ns",
                     "p25", json_rounded(sample->quartiles[LOOP_LOWER].value, 0), "median",
                     json_rounded(sample->quartiles[LOOP_MEDIAN].value, 0), "p75",
                     json_rounded(sample->quartiles[LOOP_UPPER].value, 0), "bound_ns",
                     json_rounded(sample->bound, 0), "longest_stall_ns", json_nanos(sample->stall));
}

/* Takes one attempt into its step, and returns whether stalls spoiled it. */
static bool take_attempt(void *arg, struct trial_result *trial)
{
    struct loop_run *run = arg;
    struct loop_step *step = run->step;
    struct tester *tester = run->series->tester;
    struct tester_counts counts = tester_counts_since(tester, &run->before);

    run->before = tester_counts_now(tester);
    if (!trial->complete)
        return false;

    struct loop_sample sample = loop_sample_of(tester, step, trial, &counts);

    step->sent += sample.sent;
    step->received += sample.received;
    for (enum loop_fault i = 0; i < LOOP_FAULT_COUNT; i++)
        step->faults[i] += sample.by_stall[i] ? 0 : sample.faults[i];
    if (step->attempts++ == 0 || loop_sample_blur(&sample) < loop_sample_blur(&step->sample))
        step->sample = sample;
    /* Frames that are filtered, or have no cable, will not come back the next time either. */
    return loop_sample_blur(&sample) > 1 && (sample.received > 0 || sample.by_stall[LOOP_LOST]);
}

static int run_step(struct trial_series *series, struct loop_step *step, struct error *err)
{
    const struct daemon_hooks *daemon = series->hooks->daemon_hooks;
    struct loop_run run = {series, step, tester_counts_now(series->tester)};
    unsigned attempts;

    if (loop_step_prepare(series, step, err))
        return -1;
    step->forbidden = daemon && daemon->admit(daemon->arg, &series->trial, err);

    struct trial_result *trial =
        step->forbidden ? NULL : series_repeat(series, take_attempt, &run, &attempts, err);

    if (step->attempts > 0)
        json_array_append_new(json_at(series->result->description, "trials"), step_json(step));
    if (trial) {
        trial_result_free(trial);
        return 0;
    }
    snprintf(step->refusal, sizeof(step->refusal), "%.255s", err->message);
    /* A port that refuses tags, or finds no neighbour, has failed that check alone. */
    return step->forbidden || step->groups & (LOOP_TAGS | LOOP_DISCOVERY) ? 0 : -1;
}

static int run_steps(struct trial_series *series, struct loop_plan *plan, struct error *err)
{
    struct progress_hooks *hooks = series->hooks;
    const struct loop_step *first = plan->steps;

    hooks->later = 0;
    for (unsigned i = 0; i < plan->count; i++)
        hooks->later += series_trial_time(series, plan->steps[i].duration);
    for (unsigned i = 0; i < plan->count && !hooks->stopped; i++) {
        hooks->later -= series_trial_time(series, plan->steps[i].duration);
        if (run_step(series, &plan->steps[i], err))
            return -1;
        /* What is not looped back may lead to a network, which must not get line rate. */
        if (first->received == 0 && !hooks->stopped) {
            series_note(series, "the first step got nothing back, so no other was run");
            break;
        }
    }
    return 0;
}

static int conduct(struct trial_series *series, struct error *err)
{
    struct loop_plan *plan = calloc(1, sizeof(*plan));
    int status = plan ? loop_plan_make(series, plan, err) : error_no_memory(err);

    if (status == 0) {
        json_object_set_new(series->result->description, "ports", ports_json(series->tester));
        status = run_steps(series, plan, err);
        loop_judge(series, plan);
    }
    free(plan);
    return status;
}

struct trial_result *selftest(struct tester *tester, const struct settings *settings,
                              struct progress_hooks *hooks, struct error *err)
{
    return series_run(tester, settings, hooks, "trials", conduct, err);
}
