#include "result/calibration/conditions.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"
#include "result/json.h"
#include "result/result.h"
#include "result/singletons/block.h"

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

/* Of a simulated port only the NIC is the instrument. Its path is what is being measured. */
static const struct {
    const char *name;
    const char *preset;
} sim_conditions[] = {
    {"nic", "scheduled"}, {"drift", "0"},     {"stamp_bias", "0"},
    {"stamp_noise", "0"}, {"tx_latency", ""}, {"tx_jitter", "0"},
};

static struct short_text comparable(const char *value)
{
    struct short_text text;
    struct error ignored;
    nanos_t span;
    double number;

    if (quantity_parse_number(value, &number, &ignored) == 0)
        return number_text(number);
    if (quantity_parse_time(value, &span, &ignored) == 0)
        return span ? nanos_text(span) : number_text(0);
    snprintf(text.text, sizeof(text.text), "%s", value);
    return text;
}

static struct short_text sim_option(const char *port, const char *name, const char *preset)
{
    struct short_text value;

    snprintf(value.text, sizeof(value.text), "%s", preset);
    for (const char *at = strchr(port, ':'); at; at = strchr(at + 1, ',')) {
        const char *option = at + 1 + strspn(at + 1, " ");
        size_t length = strlen(name);

        if (strncmp(option, name, length) == 0 && option[length] == '=')
            snprintf(value.text, sizeof(value.text), "%.*s", (int)strcspn(option + length + 1, ","),
                     option + length + 1);
    }
    return comparable(value.text);
}

static struct description describe_port(const char *port)
{
    struct description out;
    size_t used = 3;

    snprintf(out.text, sizeof(out.text), "%s", is_simulated_port(port) ? "sim" : port);
    for (size_t i = 0;
         is_simulated_port(port) && i < sizeof(sim_conditions) / sizeof(*sim_conditions); i++) {
        struct short_text value =
            sim_option(port, sim_conditions[i].name, sim_conditions[i].preset);

        if (strcmp(value.text, sim_conditions[i].preset) != 0)
            used += (size_t)snprintf(out.text + used, sizeof(out.text) - used, "%c%s=%.24s",
                                     used == 3 ? ':' : ',', sim_conditions[i].name, value.text);
    }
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
static double requested_pps(const json_t *stream)
{
    const json_t *rate = json_object_get(json_at(stream, "schedule"), "requested_pps");

    if (json_is_null(rate))
        return UNLIMITED_PPS;
    return json_number_value(rate) > 0 ? json_number_value(rate) : NAN;
}

double conditions_total_pps(const json_t *holder)
{
    const json_t *stream;
    double total = 0;
    size_t index;

    json_array_foreach (json_at(holder, "streams"), index, stream) {
        total += requested_pps(stream);
    }
    return isnan(total) ? 0 : fmin(total, UNLIMITED_PPS);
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
    return describe_port(json_text_at(of->stream, key, "unknown"));
}

static bool has_rx_port(const struct conditions *of)
{
    return *json_text_at(of->run, "settings.rx_port", "");
}

/* These change the work between a software stamp and the wire. */
static void compare_sending(const struct conditions *then, const struct conditions *now,
                            struct warnings *differences)
{
    static const char *const keys[] = {"burst", "protocol", "auth_mode"};

    for (size_t i = 0; i < sizeof(keys) / sizeof(*keys); i++) {
        const json_t *was = stream_setting(then, keys[i]);
        const json_t *is = stream_setting(now, keys[i]);

        if (was && is)
            compare(differences, keys[i], describe_value(was), describe_value(is));
    }
}

static void compare_load(const struct conditions *then, const struct conditions *now,
                         struct warnings *differences)
{
    double was = requested_pps(then->stream);
    double is = requested_pps(now->stream);

    if (!(was <= is * RATE_TOLERANCE && is <= was * RATE_TOLERANCE))
        compare(differences, "the rate", describe_rate(was), describe_rate(is));
    else if (now->total_pps > then->total_pps * RATE_TOLERANCE)
        compare(differences, "the load of all streams", describe_rate(then->total_pps),
                describe_rate(now->total_pps));
}

/* The latch measures Hsource while the test runs, and so can disprove a calibration. */
static void compare_latch(const struct conditions *then, const struct conditions *now,
                          struct warnings *differences)
{
    nanos_t e = json_nanos_at(then->stream, "calibration.e_ns");
    nanos_t spread = json_nanos_at(now->stream, "timestamps.latch.spread_ns");

    if (e != NANOS_UNDEFINED && spread > e)
        warnings_add(differences, "e was %s, and the send stamps alone now vary by %s",
                     nanos_text(e).text, nanos_text(spread).text);
}

static nanos_t rx_wait(const struct conditions *of, const char *statistic)
{
    nanos_t wait = json_nanos_at(json_at(of->stream, "clock.rx_wait_ns"), statistic);

    return singleton_span_in_range(wait) && wait > 0 ? wait : 0;
}

static bool kept_stalling(const struct conditions *then, const struct conditions *now)
{
    return rx_wait(now, "p95") - LONGEST_TURN > json_nanos_at(then->stream, "calibration.e_ns") &&
           rx_wait(now, "p95") > 0;
}

/* Over a short cable a packet is back within the worker's turn that sent it. From a long path it
 * arrives at any moment, and waits for its software stamp for as long as the worker is away. */
nanos_t conditions_wait_error(const struct conditions *then, const struct conditions *now)
{
    return rx_wait(now, kept_stalling(then, now) ? "p99" : "p95");
}

/* These are known before the run and after it alike, so they may choose among entries. */
static void compare_setup(const struct conditions *then, const struct conditions *now,
                          struct warnings *differences)
{
    compare(differences, "the direction", describe_directions(then), describe_directions(now));
    if (!json_at(now->run, "settings")) {
        warnings_add(differences, "the file does not record its ports, stamp sources or load");
        return;
    }
    compare(differences, "simulated", describe_value(json_at(then->run, "simulated")),
            describe_value(json_at(now->run, "simulated")));
    compare(differences, "port", port_of(then, "path.port"), port_of(now, "path.port"));
    if (has_rx_port(then) || has_rx_port(now))
        compare(differences, "rx_port", port_of(then, "path.rx_port"),
                port_of(now, "path.rx_port"));
    if (json_at(then->stream, "path.loopback"))
        warnings_add(differences, "it was a loopback, which covered only %.200s",
                     json_text_at(then->stream, "path.loopback", "the tester"));
    compare(differences, "the link's speed in bit/s",
            describe_value(json_at(then->stream, "path.link_speed_bps")),
            describe_value(json_at(now->stream, "path.link_speed_bps")));
    compare(differences, "frame_size", describe_value(json_at(then->stream, "type_p.frame_size")),
            describe_value(json_at(now->stream, "type_p.frame_size")));
    compare_sending(then, now, differences);
    compare_load(then, now, differences);
}

void conditions_differences(const struct conditions *then, const struct conditions *now,
                            struct warnings *differences)
{
    compare_setup(then, now, differences);
    compare_latch(then, now, differences);
    if (kept_stalling(then, now))
        warnings_add(differences,
                     "the worker kept stalling, which delays software stamps, so e is widened by "
                     "%s; isolate its CPU",
                     nanos_text(conditions_wait_error(then, now)).text);
}

static double octaves_apart(double a, double b)
{
    return isnan(a) || isnan(b) ? 0 : fabs(log2(a / b));
}

json_t *conditions_nearest_size(const json_t *entries, const struct conditions *of)
{
    double size = mean_frame_size(of);
    json_t *best = NULL;
    json_t *entry;
    size_t index;

    json_array_foreach (entries, index, entry) {
        if (!best || octaves_apart(json_number_at(entry, "frame_size"), size) <
                         octaves_apart(json_number_at(best, "frame_size"), size))
            best = entry;
    }
    return isnan(size) ? NULL : best;
}

double conditions_distance(const struct conditions *then, const struct conditions *now)
{
    struct warnings differences = {0};
    struct error ignored;

    if (conditions_check(then, now, &ignored) < 0)
        return INFINITY;
    compare_setup(then, now, &differences);

    /* Fewer differences always win; the nearer size and rate break ties. */
    double distance = 1000.0 * (double)differences.count +
                      octaves_apart(mean_frame_size(then), mean_frame_size(now)) +
                      octaves_apart(requested_pps(then->stream), requested_pps(now->stream));

    warnings_free(&differences);
    return distance;
}
