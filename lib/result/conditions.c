#include "result/conditions.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"
#include "result/json.h"
#include "result/result.h"

#define RATE_TOLERANCE 2.0
/* Stands for the rate `max` when rates are compared: above what any port sends. */
#define UNLIMITED_PPS 1e10

struct description {
    char text[256];
};

static bool is_simulated_port(const char *port)
{
    return strcmp(port, "sim") == 0 || strncmp(port, "sim:", 4) == 0;
}

/* The value of one option of a simulated port, in a spelling that can be compared. */
static struct short_text sim_option(const char *port, const char *name, const char *preset)
{
    struct short_text value;
    struct error ignored;
    struct rate rate;
    nanos_t span;
    double number;

    snprintf(value.text, sizeof(value.text), "%s", preset);
    for (const char *at = strchr(port, ':'); at; at = strchr(at + 1, ',')) {
        const char *option = at + 1 + strspn(at + 1, " ");
        size_t length = strlen(name);

        if (strncmp(option, name, length) == 0 && option[length] == '=')
            snprintf(value.text, sizeof(value.text), "%.*s", (int)strcspn(option + length + 1, ","),
                     option + length + 1);
    }
    if (strncmp(name, "stamp_", 6) == 0 && quantity_parse_time(value.text, &span, &ignored) == 0)
        return nanos_text(span);
    if (strcmp(name, "speed") == 0 && quantity_parse_rate(value.text, &rate, &ignored) == 0)
        return rate_text(rate);
    if (quantity_parse_number(value.text, &number, &ignored) == 0)
        return number_text(number);
    return value;
}

/* Of a simulated port only the NIC is the instrument. Its path is what is being measured. */
static struct description describe_port(const char *port)
{
    struct description out;

    if (is_simulated_port(port))
        snprintf(
            out.text, sizeof(out.text), "sim:nic=%s,drift=%s,stamp_bias=%s,stamp_noise=%s,speed=%s",
            sim_option(port, "nic", "scheduled").text, sim_option(port, "drift", "0").text,
            sim_option(port, "stamp_bias", "0").text, sim_option(port, "stamp_noise", "0").text,
            sim_option(port, "speed", "10Gbps").text);
    else
        snprintf(out.text, sizeof(out.text), "%s", port);
    return out;
}

static struct description describe_value(const json_t *value)
{
    struct description out = {"unknown"};

    if (json_array_size(value) == 1)
        value = json_array_get(value, 0);

    char *text = value ? json_dumps(value, JSON_ENCODE_ANY | JSON_COMPACT) : NULL;

    if (text)
        snprintf(out.text, sizeof(out.text), "%s", text);
    free(text);
    return out;
}

/* A stream's setting stands in its entry of the pipeline's streams, or at the top. */
static const json_t *stream_setting(const struct conditions *of, const char *key)
{
    const json_t *entry;
    size_t index;

    json_array_foreach (json_at(of->run, "settings.streams"), index, entry) {
        if (json_equal(json_at(entry, "name"), json_at(of->stream, "name")) && json_at(entry, key))
            return json_at(entry, key);
    }
    if (json_at(of->run, "settings.streams") && !json_at(json_at(of->run, "settings"), key))
        return json_at(json_array_get(json_at(of->run, "settings.streams"), 0), key);
    return json_at(json_at(of->run, "settings"), key);
}

/* NAN if it is not known. */
static double requested_pps(const struct conditions *of)
{
    const json_t *rate = json_object_get(json_at(of->stream, "schedule"), "requested_pps");

    if (json_is_null(rate))
        return UNLIMITED_PPS;
    return json_number_value(rate) > 0 ? json_number_value(rate) : NAN;
}

static struct description describe_rate(double pps)
{
    struct description out = {"unknown"};

    if (pps == UNLIMITED_PPS)
        return (struct description){"max"};
    if (!isnan(pps))
        snprintf(out.text, sizeof(out.text), "%.6g pps", pps);
    return out;
}

static double mean_frame_size(const struct conditions *of)
{
    const json_t *sizes = json_at(of->stream, "type_p.frame_size");
    double mean = json_number_value(sizes);
    const json_t *size;
    size_t index;

    json_array_foreach (sizes, index, size) {
        mean += json_number_value(size) / (double)json_array_size(sizes);
    }
    return mean > 0 ? mean : NAN;
}

static struct description describe_directions(const struct conditions *of)
{
    struct description out = {""};
    char *end = out.text;

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (of->directions[d])
            end = stpcpy(stpcpy(end, end == out.text ? "" : "+"), result_direction_key(d));
    return out;
}

static int check_stamps(const struct conditions *then, const struct conditions *now,
                        const char *key, struct error *err)
{
    const char *was = json_text_at(then->stream, key, "unknown");
    const char *is = json_text_at(now->stream, key, was);

    if (strcmp(was, is) == 0)
        return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "%s was %.40s and is now %.40s; calibrate with the same stamp sources", key,
                     was, is);
}

int conditions_check(const struct conditions *then, const struct conditions *now, struct error *err)
{
    bool common = false;

    if (json_is_true(json_at(then->run, "simulated")) &&
        json_is_false(json_at(now->run, "simulated")))
        return error_set(err, STATUS_BAD_INPUT,
                         "it was taken on a simulated port; calibrate on the real one");
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        common |= then->directions[d] && now->directions[d];
    if (!common)
        return error_set(err, STATUS_BAD_INPUT,
                         "it covers %s, but this stream has %s; calibrate with the same --peer",
                         describe_directions(then).text, describe_directions(now).text);
    if (check_stamps(then, now, "timestamps.tx", err) < 0)
        return -1;
    return check_stamps(then, now, "timestamps.rx", err);
}

static void compare(struct warnings *differences, const char *what, struct description was,
                    struct description is)
{
    if (strcmp(was.text, is.text) != 0)
        warnings_add(differences, "%s was %s and is now %s", what, was.text, is.text);
}

static struct description port_of(const struct conditions *of, const char *key)
{
    const char *port = json_text_at(of->run, key, "");

    return describe_port(*port ? port : json_text_at(of->run, "settings.port", "unknown"));
}

static bool has_rx_port(const struct conditions *of)
{
    return *json_text_at(of->run, "settings.rx_port", "");
}

void conditions_differences(const struct conditions *then, const struct conditions *now,
                            struct warnings *differences)
{
    double ratio = requested_pps(then) / requested_pps(now);

    compare(differences, "the direction", describe_directions(then), describe_directions(now));
    if (!json_at(now->run, "settings")) {
        warnings_add(differences, "the file does not record its ports, stamp sources or load");
        return;
    }
    compare(differences, "simulated", describe_value(json_at(then->run, "simulated")),
            describe_value(json_at(now->run, "simulated")));
    compare(differences, "port", port_of(then, "settings.port"), port_of(now, "settings.port"));
    if (has_rx_port(then) || has_rx_port(now))
        compare(differences, "rx_port", port_of(then, "settings.rx_port"),
                port_of(now, "settings.rx_port"));
    compare(differences, "frame_size", describe_value(json_at(then->stream, "type_p.frame_size")),
            describe_value(json_at(now->stream, "type_p.frame_size")));
    compare(differences, "burst", describe_value(stream_setting(then, "burst")),
            describe_value(stream_setting(now, "burst")));
    if (!(ratio <= RATE_TOLERANCE && ratio >= 1 / RATE_TOLERANCE))
        compare(differences, "the rate", describe_rate(requested_pps(then)),
                describe_rate(requested_pps(now)));
}

static double octaves_apart(double a, double b)
{
    return isnan(a) || isnan(b) ? 0 : fabs(log2(a / b));
}

double conditions_distance(const struct conditions *then, const struct conditions *now)
{
    struct warnings differences = {0};
    struct error ignored;

    if (conditions_check(then, now, &ignored) < 0)
        return INFINITY;
    conditions_differences(then, now, &differences);

    /* Fewer differences always win; the nearer size and rate break ties. */
    double distance = 1000.0 * (double)differences.count +
                      octaves_apart(mean_frame_size(then), mean_frame_size(now)) +
                      octaves_apart(requested_pps(then), requested_pps(now));

    warnings_free(&differences);
    return distance;
}
