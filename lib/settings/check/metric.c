#include "settings/check/metric.h"

#include <stdio.h>
#include <string.h>

#include "settings/check/check.h"
#include "settings/registry/registry.h"

static int parse_metric(const struct setting *row, const char *text, void *value, struct error *err)
{
    const struct registry_entry *entry = registry_find(text, err);

    (void)row;
    if (!entry)
        return -1;
    *(uint8_t *)value = (uint8_t)entry->id;
    return 0;
}

static json_t *write_metric(const struct setting *row, const void *value)
{
    (void)row;
    return *(const uint8_t *)value ? json_integer(*(const uint8_t *)value) : NULL;
}

const struct setting_type type_metric = {"ID", parse_metric, .write = write_metric};

static const struct registry_family *family_of(const struct stream_settings *stream)
{
    return stream->metric ? registry[stream->metric - 1].family : NULL;
}

static struct short_text value_text(const char *name, const struct stream_settings *stream)
{
    json_t *value = setting_write(setting_lookup(SETTINGS_RUN, name), stream);
    struct short_text out = {""};

    if (json_is_string(value))
        snprintf(out.text, sizeof(out.text), "%s", json_string_value(value));
    else
        json_dumpb(value, out.text, sizeof(out.text) - 1, JSON_ENCODE_ANY | JSON_COMPACT);
    json_decref(value);
    return out;
}

static int contradiction(const struct stream_settings *stream, const char *given,
                         const char *fixed_name, const char *fixed_value, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT,
                     "%s %s contradicts metric %u (%s), which fixes %s at %s; leave out %s, or "
                     "leave out metric to measure without a registry name",
                     given, value_text(given, stream).text, stream->metric,
                     registry[stream->metric - 1].name, fixed_name, fixed_value, given);
}

static void set_value(struct stream_settings *stream, const char *name, const char *text)
{
    const struct setting *row = setting_lookup(SETTINGS_RUN, name);
    json_t *value = json_string(text);
    struct error ignored; /* a test runs every entry */

    setting_read(row, value, stream, &ignored);
    stream->given[row - settings_table] = true;
    json_decref(value);
}

/* Values are compared as they are written out, so 0.02 and 20ms are the same. */
static bool has_value(const struct stream_settings *stream, const char *name, const char *text)
{
    struct stream_settings wanted = *stream;

    if (!text)
        return false;
    set_value(&wanted, name, text);
    return strcmp(value_text(name, stream).text, value_text(name, &wanted).text) == 0;
}

static int apply_fixed(struct stream_settings *stream, struct error *err)
{
    for (const struct registry_fixed *fixed = family_of(stream)->fixed; fixed->setting; fixed++) {
        const char *name = fixed->setting;

        /* Whether a frame size gives the right payload shows once the sizes are worked out. */
        if (strcmp(name, "payload_size") == 0 && settings_stream_given(stream, "frame_size"))
            continue;
        if (!settings_stream_given(stream, name))
            set_value(stream, name, fixed->value);
        else if (!has_value(stream, name, fixed->value) &&
                 !has_value(stream, name, fixed->alternative))
            return contradiction(stream, name, name, fixed->value, err);
    }

    const char *schedule = registry_fixed_value(family_of(stream), "schedule");

    if (schedule && stream->schedule != SCHEDULE_POISSON && stream->trunc != NANOS_UNDEFINED)
        return contradiction(stream, "trunc", "schedule", schedule, err);
    if (schedule && stream->schedule != SCHEDULE_PERIODIC &&
        stream->start_window != NANOS_UNDEFINED)
        return contradiction(stream, "start_window", "schedule", schedule, err);
    return 0;
}

static int in_stream(const struct settings *settings, unsigned index, struct error *err)
{
    return settings->stream_count > 1
               ? error_prefix(err, "stream '%s'", settings->streams[index].name)
               : -1;
}

int check_metric_apply(struct settings *settings, struct error *err)
{
    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings *stream = &settings->streams[i];

        if (stream->metric && settings->sweep)
            return error_set(err, STATUS_BAD_INPUT,
                             "sweep contradicts metric %u, which fixes the packets' size; leave "
                             "one out",
                             stream->metric);
        if (stream->metric && apply_fixed(stream, err) < 0)
            return in_stream(settings, i, err);
    }
    return 0;
}

bool settings_need_answers(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->stream_count; i++) {
        const struct stream_settings *stream = &settings->streams[i];

        if (protocol_is_query(stream->protocol) ||
            (stream->metric && family_of(stream)->sample == SAMPLE_ROUND_TRIP))
            return true;
    }
    return false;
}

bool settings_are_passive(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->stream_count; i++)
        if (settings->streams[i].metric &&
            family_of(&settings->streams[i])->sample == SAMPLE_PASSIVE)
            return true;
    return false;
}

int check_passive_run(const struct settings *settings, struct error *err)
{
    static const char usable[] =
        " description metric port rx_port duration timestamps cpus eal src dst ";
    const char *unusable = settings->stream_count > 1                 ? "a second stream"
                           : settings->procedure != PROCEDURE_MEASURE ? "this procedure"
                                                                      : NULL;

    for (size_t i = 0; i < settings_table_size && !unusable; i++) {
        char word[64];

        snprintf(word, sizeof(word), " %s ", settings_table[i].name);
        if (!strstr(usable, word) && settings_given(settings, settings_table[i].name))
            unusable = settings_table[i].name;
    }
    if (unusable)
        return error_set(err, STATUS_BAD_INPUT,
                         "metrics 22 to 26 are passive and send nothing, so %s contradicts them; "
                         "leave it out, or see 'ippmeter observe --help'",
                         unusable);
    if (names_simulated_link(settings->port))
        return error_set(
            err, STATUS_BAD_INPUT,
            "metrics 22 to 26 are passive, and the simulated link carries no TCP; name a "
            "mirror port with --port, or give a capture to 'ippmeter observe'");
    return 0;
}

static int check_sample(const struct settings *settings, const struct stream_settings *stream,
                        struct error *err)
{
    bool round_trip = family_of(stream)->sample == SAMPLE_ROUND_TRIP;

    if (settings->procedure == PROCEDURE_CALIBRATE ||
        settings->peer != (round_trip ? PEER_SELF : PEER_LOOPBACK))
        return 0;
    return error_set(
        err, STATUS_BAD_INPUT,
        "peer %s contradicts metric %u (%s), which is measured %s; use --peer reflector",
        round_trip ? "self" : "loopback", stream->metric, registry[stream->metric - 1].name,
        round_trip ? "over a round trip" : "one way");
}

static int check_dns_entry(const struct settings *settings, const struct stream_settings *stream,
                           double seconds, struct error *err)
{
    double pps =
        stream->rate.value / (stream->rate.unit == RATE_BPS ? 8 * stream->frame_sizes[0] : 1);
    double queries = settings->count ? (double)settings->count : pps * seconds;

    if (stream->qtype != DNS_TYPE_A && stream->qtype != DNS_TYPE_AAAA)
        return contradiction(stream, "qtype", "the query's type", "A or AAAA", err);
    if (stream->rate.unit == RATE_MAX || stream->rate.unit == RATE_PERCENT)
        return contradiction(stream, "rate", "schedule", "poisson, with a rate in pps", err);
    if (queries > REGISTRY_MAX_RAW_ROWS)
        return error_set(err, STATUS_BAD_INPUT,
                         "metric %u lists every query, and this run has %.0f; the limit is %d. "
                         "Shorten it, or use --protocol dns with --singletons in place of metric",
                         stream->metric, queries, REGISTRY_MAX_RAW_ROWS);
    return 0;
}

static int check_entry(const struct settings *settings, const struct stream_settings *stream,
                       double seconds, struct error *err)
{
    const char *payload = registry_fixed_value(family_of(stream), "payload_size");

    if (payload && !has_value(stream, "payload_size", payload))
        return contradiction(stream, "frame_size", "payload_size", payload, err);
    if (stream->protocol == PROTOCOL_ICMP && settings->count > UINT16_MAX)
        return error_set(err, STATUS_BAD_INPUT,
                         "count %ju contradicts metric %u (%s), whose Count is at most %u",
                         (uintmax_t)settings->count, stream->metric,
                         registry[stream->metric - 1].name, UINT16_MAX);
    if (stream->protocol == PROTOCOL_DNS && check_dns_entry(settings, stream, seconds, err) < 0)
        return -1;
    return check_sample(settings, stream, err);
}

int check_metric_run(const struct settings *settings, double seconds, struct error *err)
{
    for (unsigned i = 0; i < settings->stream_count; i++)
        if (settings->streams[i].metric &&
            check_entry(settings, &settings->streams[i], seconds, err) < 0)
            return in_stream(settings, i, err);
    return 0;
}
