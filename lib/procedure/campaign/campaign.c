#include "procedure/campaign/campaign.h"

#include <stdarg.h>
#include <stdlib.h>

#include "clock/host.h"
#include "procedure/context.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict.h"
#include "settings/types.h"

#define SIBLING_PURPOSE 0x51b

/* A longer trial is never repeated: nobody expects a day's test to begin again by itself. */
#define LONGEST_REPEATED (300 * SECOND)

/* Before a trial's first packet, and after its last. */
#define TRIAL_OVERHEAD (50 * MILLISECOND)

void campaign_plan(struct campaign *campaign, nanos_t duration)
{
    struct stream_settings *streams = campaign->trial.streams;

    campaign->trial = *campaign->settings;
    campaign->trial.procedure = PROCEDURE_MEASURE;
    campaign->trial.duration = duration;
    campaign->trial.streams = streams;
    campaign->trial.stream_count = 0;
}

struct stream_settings campaign_sibling(const struct stream_settings *stream, const char *suffix)
{
    struct stream_settings sibling = *stream;
    size_t kept = RTE_MIN(strlen(stream->name), sizeof(sibling.name) - 1 - strlen(suffix));

    while ((stream->name[kept] & 0xc0) == 0x80)
        kept--;
    snprintf(sibling.name + kept, sizeof(sibling.name) - kept, "%s", suffix);
    sibling.seed =
        random_seeded(stream->seed, SIBLING_PURPOSE + strlen(suffix)).state & JSON_SAFE_INTEGER;
    sibling.src_port = 0;
    return sibling;
}

static struct stream_settings twin_of(const struct stream_settings *stream)
{
    struct stream_settings twin = campaign_sibling(stream, " (reverse)");

    twin.reverse = true;
    twin.src = stream->dst;
    twin.dst = stream->src;
    twin.gateway = stream->rx_gateway;
    twin.dst_mac = stream->rx_dst_mac;
    return twin;
}

void campaign_add(struct campaign *campaign, const struct stream_settings *stream, double pps)
{
    struct settings *trial = &campaign->trial;
    struct stream_settings *added = &trial->streams[trial->stream_count++];

    *added = *stream;
    added->rate = (struct rate){RATE_PPS, pps};
    if (trial->campaign.bidirectional)
        trial->streams[trial->stream_count++] = twin_of(added);
}

void campaign_announce(struct campaign *campaign, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(campaign->step, sizeof(campaign->step), format, arguments);
    va_end(arguments);
    campaign->watcher->step = campaign->step;
}

bool campaign_may_repeat(const struct campaign *campaign, unsigned attempts)
{
    return attempts < campaign->settings->campaign.attempts && !campaign->watcher->stopped &&
           campaign->trial.duration <= LONGEST_REPEATED;
}

nanos_t campaign_trial_time(const struct campaign *campaign, nanos_t duration)
{
    return duration + campaign->settings->campaign.rest + TRIAL_OVERHEAD;
}

void campaign_remark(struct campaign *campaign, const char *list, const char *format, ...)
{
    json_t *remarks = json_object_get(campaign->result, list);
    va_list arguments;

    va_start(arguments, format);
    json_t *text = json_vsprintf(format, arguments);
    va_end(arguments);

    for (size_t i = 0; text && i < json_array_size(remarks); i++) {
        if (json_equal(json_array_get(remarks, i), text)) {
            json_decref(text);
            return;
        }
    }
    json_array_append_new(remarks, text);
}

/* What holds for every step is said once, with the step in which it was first seen. */
void campaign_keep_warnings(struct campaign *campaign, const json_t *trial)
{
    const json_t *warning;
    size_t index;

    json_array_foreach (json_at(trial, "warnings"), index, warning) {
        const char *text = json_string_value(warning);

        if (json_object_get(campaign->warned, text))
            continue;
        json_object_set(campaign->warned, text, json_null());
        campaign_remark(campaign, "warnings", "%s: %s", campaign->step, text);
    }
}

double campaign_line_pps(const struct campaign *campaign, const struct stream_settings *stream)
{
    double line = route_line_pps(rig_port(campaign->rig, stream->reverse), stream);

    if (campaign->settings->campaign.bidirectional)
        return fmin(line, route_line_pps(rig_port(campaign->rig, 1), stream));
    return line;
}

int campaign_pps(const struct campaign *campaign, const struct stream_settings *stream,
                 const char *setting, struct rate rate, double *pps, struct error *err)
{
    double line = campaign_line_pps(campaign, stream);

    if (rate.unit == RATE_PERCENT && line == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "the port does not tell its line rate, so %s %s is unknown; give --%s in "
                         "pps or bps",
                         setting, rate_text(rate).text, setting);
    *pps = route_pps(rate, stream, line);
    return 0;
}

static json_t *begin_result(const struct campaign *campaign, const char *list, struct error *err)
{
    json_t *pipeline = settings_to_json(campaign->settings);
    json_t *context =
        json_pack("{sO? sb so s[] s[]}", "procedure", json_at(pipeline, "procedure"), "simulated",
                  rig_is_simulated(campaign->rig), "settings", pipeline, list, "notes");
    json_t *result = result_create(context, true, host_now(), NANOS_UNDEFINED, err);
    const struct warnings *standing = &campaign->rig->warnings;

    json_decref(context);
    if (result)
        result_add_warnings(result, standing);
    for (size_t i = 0; i < standing->count; i++)
        json_object_set(campaign->warned, standing->messages[i], json_null());
    return result;
}

/* failure is NULL unless one ended the series. */
static void end_result(struct campaign *campaign, const struct error *failure)
{
    struct tester_counts counts = tester_counts_since(campaign->rig, &campaign->before);
    json_t *result = campaign->result;

    json_object_set_new(result, "tf", json_instant(host_now()));
    json_object_set_new(result, "tester", context_counters(&counts, COUNTER_FIRST_OF_REFLECTOR));
    if (!failure && !campaign->watcher->stopped)
        return;
    json_object_set_new(result, "complete", json_false());
    verdict_note(result, OUTCOME_INCONCLUSIVE, "incomplete",
                 "the test %s at '%s', so the rest of it is unknown",
                 failure ? "broke off" : "was interrupted", campaign->step);
    if (failure) {
        json_object_set_new(result, "failure", json_string("a trial could not be run"));
        campaign_remark(campaign, "warnings", "%s: %s", campaign->step, failure->message);
    }
}

json_t *campaign_run(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                     const char *list, int (*conduct)(struct campaign *, struct error *),
                     struct error *err)
{
    struct campaign campaign = {
        .rig = rig,
        .settings = settings,
        .watcher = watcher,
        .trial.streams = calloc(SETTINGS_MAX_STREAMS, sizeof(struct stream_settings)),
        .before = tester_counts_now(rig),
        .warned = json_object(),
    };

    if (!campaign.trial.streams || !campaign.warned)
        error_no_memory(err);
    else
        campaign.result = begin_result(&campaign, list, err);

    bool failed = !campaign.result || conduct(&campaign, err) < 0;

    if (failed && json_array_size(json_at(campaign.result, list)) == 0) {
        json_decref(campaign.result);
        campaign.result = NULL;
    } else {
        end_result(&campaign, failed ? err : NULL);
    }
    watcher->step = NULL;
    watcher->later = 0;
    json_decref(campaign.warned);
    free(campaign.trial.streams);
    return campaign.result;
}
