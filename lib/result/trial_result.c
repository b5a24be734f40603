#include "result/trial_result.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "result/figures.h"
#include "result/registry/dns_stats.h"
#include "result/registry/registry_metrics.h"
#include "result/result.h"
#include "result/trial_json.h"
#include "result/verdict/judge.h"
#include "result/warning_groups.h"

struct trial_result *trial_result_create(json_t *description)
{
    struct trial_result *result = description ? calloc(1, sizeof(*result)) : NULL;

    if (!result) {
        json_decref(description);
        return NULL;
    }
    trial_read_fields(result, NULL);
    result->description = description;
    return result;
}

struct stream_result *stream_result_create(json_t *description)
{
    struct stream_result *stream = description ? calloc(1, sizeof(*stream)) : NULL;

    if (!stream) {
        json_decref(description);
        return NULL;
    }
    stream_read_fields(stream, NULL);
    stream->description = description;
    return stream;
}

void stream_result_free(struct stream_result *stream)
{
    if (!stream)
        return;
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        free(stream->availability[d]);
    meter_destroy(stream->meter);
    dns_stats_destroy(stream->dns);
    warnings_free(&stream->calibration.differences);
    verdict_free(&stream->verdict);
    json_decref(stream->description);
    free(stream);
}

void trial_result_free(struct trial_result *result)
{
    if (!result)
        return;
    for (unsigned i = 0; i < result->stream_count; i++)
        stream_result_free(result->streams[i]);
    free(result->streams);
    warnings_free(&result->warnings);
    verdict_free(&result->verdict);
    json_decref(result->description);
    free(result);
}

int trial_result_add(struct trial_result *result, struct stream_result *stream, struct error *err)
{
    struct stream_result **grown = stream ? reallocarray(result->streams, result->stream_count + 1,
                                                         sizeof(struct stream_result *))
                                          : NULL;

    if (!grown) {
        stream_result_free(stream);
        return error_no_memory(err);
    }
    result->streams = grown;
    result->streams[result->stream_count++] = stream;
    return 0;
}

void trial_result_conclude(struct trial_result *result)
{
    for (unsigned i = 0; i < result->stream_count; i++) {
        struct stream_result *stream = result->streams[i];

        registry_metrics_check(stream, &result->warnings);
        figures_warn(result, stream, &result->warnings);
        if (stream->dns)
            dns_stats_warn(stream->dns, stream->name, &result->warnings);
    }
    warnings_group(result);
    if (result->procedure != PROCEDURE_CALIBRATE)
        judge_trial(result);
}

enum direction stream_main_direction(const struct stream_result *stream)
{
    return result_main_direction(stream->config.kind);
}

const struct figures *stream_figures(const struct stream_result *stream, enum direction direction)
{
    const struct direction_summary *summary = meter_summary(stream->meter, direction);

    return summary ? &summary->figures : NULL;
}

const struct figures *stream_main_figures(const struct stream_result *stream)
{
    return stream_figures(stream, stream_main_direction(stream));
}

nanos_t stream_error(const struct stream_result *stream, enum direction direction)
{
    const struct direction_error *error = &stream->calibration.directions[direction];

    return error->known ? error->figures.e : NANOS_UNDEFINED;
}

double stream_delay(const struct stream_result *stream, enum direction direction,
                    const char *statistic)
{
    const struct figures *figures = stream_figures(stream, direction);

    if (!figures || figures->packets.timed == 0)
        return NAN;
    if (*statistic == 'p')
        return (double)meter_quantile(stream->meter, direction, sla_percentile(statistic),
                                      LOSSES_LEFT_OUT);
    if (strcmp(statistic, "min") == 0)
        return (double)figures->delay.min;
    if (strcmp(statistic, "max") == 0)
        return (double)figures->delay.max;

    struct fine_nanos value =
        strcmp(statistic, "mean") == 0 ? figures->delay.mean : figures->delay.median;
    return (double)value.whole + round(1000 * value.fraction) / 1000;
}

uint64_t stream_set_apart(const struct stream_result *stream)
{
    return stream->dns ? dns_stats_errors(stream->dns) : 0;
}
