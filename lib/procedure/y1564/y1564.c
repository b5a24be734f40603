/* Service activation after ITU-T Y.1564, by the rules of docs/y1564.md: each service alone, then
 * all together. */
#include <stdlib.h>

#include "procedure/trials/trial_series.h"
#include "procedure/y1564/information_rate.h"
#include "result/json.h"

/* The policing test adds a quarter of the EIR, or of the CIR where the EIR is under a fifth. */
#define OVERLOAD 0.25
#define SMALL_EIR 0.2

#define LINE_TOLERANCE 1.0001

/* Rates are in frames a second. */
struct y1564_service {
    const struct stream_settings *stream;
    double cir;
    double eir;
    double line; /* INFINITY where the port has no wire */
    double bits; /* in its mean frame */
};

struct step {
    enum service_test test;
    const struct y1564_service *service; /* NULL for all of them */
    double load;
};

struct plan {
    struct y1564_service services[SETTINGS_MAX_STREAMS];
    struct step steps[SETTINGS_MAX_STREAMS * (SLA_MAX_CIR_STEPS + 2) + 1];
    unsigned step_count;
};

static bool is_colour_aware(const struct stream_settings *stream)
{
    return stream->service.yellow_dscp != SLA_UNMARKED ||
           stream->service.yellow_pcp != SLA_UNMARKED;
}

/* The most that a policer may let through in a step, in bits a second. */
static double ceiling_of(const struct trial_series *series, const struct y1564_service *service)
{
    const struct service_settings *profile = &service->stream->service;

    return (service->cir + service->eir) * service->bits *
               (1 + series->settings->series.policing_margin) +
           8 * ((double)profile->cbs + profile->ebs) * SECOND / (double)profile->step_duration;
}

static int read_services(struct trial_series *series, struct plan *plan, struct error *err)
{
    const struct settings *settings = series->settings;
    bool together = series_includes(&settings->series, TEST_PERFORMANCE);
    double shares[ENGINE_MAX_PORTS] = {0};

    for (unsigned i = 0; i < settings->stream_count; i++) {
        const struct stream_settings *stream = &settings->streams[i];
        const struct port_info *port = tester_port(series->tester, stream->reverse);
        struct y1564_service *service = &plan->services[i];
        double line = series_line_pps(series, stream), *share = &shares[stream->reverse];

        *service =
            (struct y1564_service){stream, .line = port->has_wire && line > 0 ? line : INFINITY,
                                   .bits = 8 * stream_mean_frame_size(stream)};
        if (series_pps(series, stream, "cir", stream->service.cir, &service->cir, err) ||
            (!isnan(stream->service.eir.value) &&
             series_pps(series, stream, "eir", stream->service.eir, &service->eir, err)))
            return -1;
        *share = (together ? *share : 0) + service->cir / service->line;
        if (*share > LINE_TOLERANCE)
            return error_set(err, STATUS_BAD_INPUT,
                             "cir %s of '%s' brings the load to %.4g%% of port %.200s, with each "
                             "frame's preamble and gap; lower it, or use longer frames",
                             rate_text(stream->service.cir).text, stream->name, 100 * *share,
                             port->name);
    }
    return 0;
}

static void plan_excess(struct trial_series *series, struct plan *plan,
                        const struct y1564_service *service)
{
    const struct series_settings *choices = &series->settings->series;
    const char *name = service->stream->name;
    double both = service->cir + service->eir;
    double overload =
        both + OVERLOAD * (service->eir < SMALL_EIR * service->cir ? service->cir : service->eir);

    if (series_includes(choices, TEST_EIR) && service->eir > 0)
        plan->steps[plan->step_count++] =
            (struct step){TEST_EIR, service, fmin(both, service->line)};
    if (!series_includes(choices, TEST_POLICING))
        return;
    if (isnan(service->stream->service.eir.value) && choices->test_count == 0)
        series_note(series,
                    "%s has no EIR or policing test, as eir was not given; eir 0 tests a "
                    "policer at the CIR",
                    name);
    else if (service->line * service->bits <= ceiling_of(series, service))
        series_note(series,
                    "%s has no policing test, as the line carries no more than its policer "
                    "may let through",
                    name);
    else
        plan->steps[plan->step_count++] =
            (struct step){TEST_POLICING, service, fmin(overload, service->line)};
}

static void plan_steps(struct trial_series *series, struct plan *plan)
{
    const struct series_settings *choices = &series->settings->series;

    for (unsigned i = 0; i < series->settings->stream_count; i++) {
        const struct y1564_service *service = &plan->services[i];

        for (unsigned k = 0; series_includes(choices, TEST_CIR) && k < choices->cir_step_count; k++)
            plan->steps[plan->step_count++] =
                (struct step){TEST_CIR, service, choices->cir_steps[k] * service->cir};
        plan_excess(series, plan, service);
    }
    if (series_includes(choices, TEST_PERFORMANCE))
        plan->steps[plan->step_count++] = (struct step){.test = TEST_PERFORMANCE};
}

static nanos_t duration_of(const struct trial_series *series, const struct step *step)
{
    return step->service ? step->service->stream->service.step_duration
                         : series->settings->duration;
}

static void add_traffic(struct trial_series *series, const struct step *step)
{
    const struct y1564_service *service = step->service;
    struct stream_settings green = *service->stream;
    struct stream_settings yellow = series_sibling(&green, " (yellow)");

    /* A step is too short to show an outage. */
    green.sla.min_availability = NAN;
    if (step->test == TEST_CIR) {
        series_add(series, &green, step->load);
        return;
    }

    /* Nothing is promised for the excess, and a colour-blind policer may drop any frame. */
    yellow.sla = SLA_NO_LIMITS;
    yellow.sla.direction = green.sla.direction;
    if (!is_colour_aware(service->stream)) {
        green.sla = yellow.sla;
        series_add(series, &green, step->load);
        return;
    }
    if (green.service.yellow_dscp != SLA_UNMARKED)
        yellow.dscp = green.service.yellow_dscp;
    if (green.service.yellow_pcp != SLA_UNMARKED)
        yellow.pcp = green.service.yellow_pcp;
    series_add(series, &green, service->cir);
    if (step->load > service->cir)
        series_add(series, &yellow, step->load - service->cir);
}

static void plan_trial(struct trial_series *series, const struct plan *plan,
                       const struct step *step)
{
    const struct y1564_service *service = step->service;

    series_plan(series, duration_of(series, step));
    if (!service) {
        series_announce(series, "performance");
        for (unsigned i = 0; i < series->settings->stream_count; i++)
            series_add(series, plan->services[i].stream, plan->services[i].cir);
        return;
    }
    if (step->test == TEST_CIR)
        series_announce(series, "%s, CIR %g%%", service->stream->name,
                        100 * step->load / service->cir);
    else
        series_announce(series, "%s, %s", service->stream->name,
                        step->test == TEST_EIR ? "EIR" : "policing");
    add_traffic(series, step);
}

static void judge_rates(const struct trial_series *series, const struct step *step,
                        struct trial_result *trial)
{
    if (step->test != TEST_EIR && step->test != TEST_POLICING)
        return;
    for (unsigned twin = 0; twin <= series->settings->series.bidirectional; twin++) {
        const struct y1564_service *service = step->service;
        struct rate_limit floor = {service->stream, twin || service->stream->reverse, true,
                                   service->cir * service->bits *
                                       (1 - service->stream->sla.max_loss)};
        struct rate_limit ceiling = {service->stream, floor.twin, false,
                                     ceiling_of(series, service)};

        if (!is_colour_aware(service->stream))
            information_rate_judge(&series->trial, floor, trial);
        if (step->test == TEST_POLICING)
            information_rate_judge(&series->trial, ceiling, trial);
    }
}

struct running_step {
    const struct trial_series *series;
    const struct step *step;
};

/* Returns whether the tester spoiled it. */
static bool judge_step(void *arg, struct trial_result *trial)
{
    const struct running_step *running = arg;
    const struct verdict *verdict = &trial->verdict;

    judge_rates(running->series, running->step, trial);
    return verdict->outcome == OUTCOME_INCONCLUSIVE &&
           (verdict_has_cause(verdict, CAUSE_LOAD_NOT_OFFERED) ||
            verdict_has_cause(verdict, CAUSE_SENDER_STALLED) ||
            verdict_has_cause(verdict, CAUSE_RECEIVER_STALLED) ||
            verdict_has_cause(verdict, CAUSE_TESTER_DROPS));
}

static void keep_step(struct trial_series *series, const struct step *step,
                      struct trial_result *trial, unsigned attempts)
{
    static const char *const kept[] = {"complete", "t0",      "tf",      "clock",
                                       "tester",   "streams", "verdict", NULL};
    json_t *entry = json_pack(
        "{ss ss ss? sb so si}", "name", series->step, "test", service_test_names[step->test],
        "service", step->service ? step->service->stream->name : NULL, "color_aware",
        step->service && step->test != TEST_CIR && is_colour_aware(step->service->stream),
        "duration_ns", json_nanos(trial->tf - trial->t0), "attempts", attempts);

    series_keep(entry, trial, RESULT_WHOLE, kept);
    json_array_append_new(json_at(series->result->description, "steps"), entry);
    verdict_merge(&series->result->verdict, &trial->verdict, series->step);
    series_keep_warnings(series, trial);
}

static int run_step(struct trial_series *series, const struct step *step, struct error *err)
{
    unsigned attempts;
    struct trial_result *trial =
        series_repeat(series, judge_step, &(struct running_step){series, step}, &attempts, err);

    if (!trial)
        return -1;
    /* Hours of the performance test are worth keeping, but not part of a short step. */
    if (trial->complete || (!step->service && trial->tf > trial->t0))
        keep_step(series, step, trial, attempts);
    trial_result_free(trial);
    return 0;
}

static int run_steps(struct trial_series *series, const struct plan *plan, struct error *err)
{
    const struct step *end = plan->steps + plan->step_count;
    struct progress_hooks *hooks = series->hooks;

    hooks->later = 0;
    for (const struct step *step = plan->steps; step < end; step++)
        hooks->later += series_trial_time(series, duration_of(series, step));
    for (const struct step *step = plan->steps; step < end && !hooks->stopped; step++) {
        if (!step->service && series->result->verdict.outcome == OUTCOME_FAIL) {
            series_note(series, "the performance test was left out, as a service failed before it; "
                                "--tests performance runs it alone");
            break;
        }
        hooks->later -= series_trial_time(series, duration_of(series, step));
        plan_trial(series, plan, step);
        if (run_step(series, step, err) < 0)
            return -1;
    }
    return 0;
}

/* A pass must not seem to cover limits that no step was held to. */
static void note_unjudged(struct trial_series *series)
{
    const struct series_settings *choices = &series->settings->series;

    if (series_includes(choices, TEST_PERFORMANCE))
        return;
    for (unsigned i = 0; i < series->settings->stream_count; i++) {
        const struct stream_settings *stream = &series->settings->streams[i];
        bool timed =
            stream->sla.max_delay != NANOS_UNDEFINED || stream->sla.max_pdv != NANOS_UNDEFINED;

        if (!isnan(stream->sla.min_availability))
            verdict_note(&series->result->verdict, OUTCOME_PASS, CAUSE_NONE,
                         "%s: availability was not judged, as that takes the performance test",
                         stream->name);
        if (timed && !series_includes(choices, TEST_CIR) && !is_colour_aware(stream))
            verdict_note(&series->result->verdict, OUTCOME_PASS, CAUSE_NONE,
                         "%s: delay was not judged, as that takes the cir or performance test",
                         stream->name);
    }
}

static int conduct(struct trial_series *series, struct error *err)
{
    struct plan *plan = calloc(1, sizeof(*plan));

    if (!plan)
        return error_no_memory(err);
    series->counts_bytes = true;
    series_note(series, "the steps follow the method of ITU-T Y.1564 by the rules in ippmeter's "
                        "manual; conformance to the Recommendation is not claimed");

    int status = read_services(series, plan, err);

    if (status == 0) {
        plan_steps(series, plan);
        status = plan->step_count > 0
                     ? run_steps(series, plan, err)
                     : error_set(err, STATUS_BAD_INPUT,
                                 "none of these tests applies: eir needs an eir above 0, and "
                                 "policing a line that is faster than cir and eir together");
    }
    if (status == 0)
        note_unjudged(series);
    free(plan);
    return status;
}

struct trial_result *y1564(struct tester *tester, const struct settings *settings,
                           struct progress_hooks *hooks, struct error *err)
{
    return series_run(tester, settings, hooks, "steps", conduct, err);
}
