#include "result/singletons/block.h"

#include <string.h>
#include <zlib.h>

static const char *const kind_names[] = {
    [METER_ONE_WAY] = "one_way",
    [METER_ROUND_TRIP] = "round_trip",
    [METER_REFLECTED] = "reflected",
};

void block_put_number(uint8_t *out, uint64_t number, unsigned size)
{
    for (unsigned i = 0; i < size; i++)
        out[i] = (uint8_t)(number >> 8 * i);
}

uint64_t block_get_number(const uint8_t *in, unsigned size)
{
    uint64_t number = 0;

    for (unsigned i = 0; i < size; i++)
        number |= (uint64_t)in[i] << 8 * i;
    return number;
}

uint32_t block_checksum(const uint8_t *payload, uint32_t size)
{
    return (uint32_t)crc32(0, payload, size);
}

void block_head_put(uint8_t *out, const struct block_head *head, uint32_t number)
{
    block_put_number(out, head->size, 4);
    block_put_number(out + 4, head->type, 2);
    block_put_number(out + 6, head->stream, 2);
    block_put_number(out + 8, head->checksum, 4);
    block_put_number(out + 12, block_checksum(out, 12) ^ number, 4);
}

bool block_head_get(const uint8_t *in, uint32_t number, struct block_head *head)
{
    head->size = (uint32_t)block_get_number(in, 4);
    head->type = (uint16_t)block_get_number(in + 4, 2);
    head->stream = (uint16_t)block_get_number(in + 6, 2);
    head->checksum = (uint32_t)block_get_number(in + 8, 4);
    return block_get_number(in + 12, 4) == (block_checksum(in, 12) ^ number) &&
           head->size <= BLOCK_MAX_PAYLOAD;
}

static json_t *spans_to_json(const nanos_t *spans, unsigned count)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < count; i++)
        json_array_append_new(list, json_integer(spans[i]));
    return list;
}

json_t *block_config_to_json(const struct meter_config *config)
{
    const struct statistics_wanted *wanted = &config->wanted;
    json_t *percentiles = json_array();

    for (unsigned i = 0; i < wanted->percentile_count; i++)
        json_array_append_new(percentiles, json_real(wanted->percentiles[i]));
    return json_pack(
        "{ss sb sI sI sI sI sI sI sI so so so}", "kind", kind_names[config->kind], "stateful",
        config->stateful, "tmax_ns", (json_int_t)config->tmax, "t0_ns", (json_int_t)config->t0,
        "interval_ns", (json_int_t)config->interval, "stamp_slack_ns",
        (json_int_t)config->stamp_slack, "late_window_ns", (json_int_t)config->late_window,
        "memory_limit", (json_int_t)config->memory_limit, "loss_constraint",
        (json_int_t)wanted->loss_constraint, "systematic_error_ns",
        spans_to_json(config->systematic_error, DIRECTION_COUNT), "percentiles", percentiles,
        "thresholds_ns", spans_to_json(wanted->thresholds, wanted->threshold_count));
}

static bool spans_from_json(const json_t *list, nanos_t *spans, size_t most)
{
    if (!json_is_array(list) || json_array_size(list) > most)
        return false;
    for (size_t i = 0; i < json_array_size(list); i++) {
        spans[i] = json_integer_value(json_array_get(list, i));
        if (!json_is_integer(json_array_get(list, i)) || !singleton_span_in_range(spans[i]))
            return false;
    }
    return true;
}

static bool wanted_from_json(const json_t *json, struct statistics_wanted *wanted)
{
    const json_t *percentiles = json_object_get(json, "percentiles");
    const json_t *thresholds = json_object_get(json, "thresholds_ns");

    if (json_array_size(percentiles) > METER_MAX_PERCENTILES)
        return false;
    wanted->percentile_count = (unsigned)json_array_size(percentiles);
    for (unsigned i = 0; i < wanted->percentile_count; i++) {
        wanted->percentiles[i] = json_number_value(json_array_get(percentiles, i));
        if (wanted->percentiles[i] < 0 || wanted->percentiles[i] > 100)
            return false;
    }
    wanted->threshold_count = (unsigned)json_array_size(thresholds);
    return spans_from_json(thresholds, wanted->thresholds, METER_MAX_THRESHOLDS);
}

static bool is_length(json_int_t span)
{
    return span >= 0 && singleton_span_in_range(span);
}

bool block_config_from_json(json_t *json, struct meter_config *config)
{
    json_int_t tmax, t0, interval, slack, late_window, memory, constraint;
    const char *kind;
    int stateful;

    if (json_unpack(json, "{ss sb sI sI sI sI sI sI sI}", "kind", &kind, "stateful", &stateful,
                    "tmax_ns", &tmax, "t0_ns", &t0, "interval_ns", &interval, "stamp_slack_ns",
                    &slack, "late_window_ns", &late_window, "memory_limit", &memory,
                    "loss_constraint", &constraint) < 0)
        return false;
    *config = (struct meter_config){.stateful = stateful,
                                    .tmax = tmax,
                                    .t0 = t0,
                                    .interval = interval,
                                    .stamp_slack = slack,
                                    .late_window = late_window,
                                    .memory_limit = (size_t)memory,
                                    .wanted.loss_constraint = (uint64_t)constraint};
    while (strcmp(kind, kind_names[config->kind]) != 0)
        if (config->kind++ == METER_REFLECTED)
            return false;
    return is_length(tmax) && is_length(interval) && is_length(late_window) && slack >= 0 &&
           memory >= 0 && singleton_time_in_range(t0) && wanted_from_json(json, &config->wanted) &&
           spans_from_json(json_object_get(json, "systematic_error_ns"), config->systematic_error,
                           DIRECTION_COUNT);
}
