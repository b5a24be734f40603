#include "result/calibration/conditions.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"
#include "result/result.h"
#include "result/singletons/block.h"

#define RATE_TOLERANCE 2.0
/* Stands for the rate `max` when rates are compared: above what any port sends. */
#define UNLIMITED_PPS 1e10

struct description {
    char text[512];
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
    {"nic", "scheduled"},  {"drift", "0"},     {"stamp_bias", "0"},
    {"stamp_noise", "0"},  {"tx_latency", ""}, {"tx_jitter", "0"},
    {"schedule_step", ""}, {"rx_batch", ""},   {"rx_hold", ""},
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

    port = port ? port : "unknown";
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

static struct description describe_count(uint64_t count)
{
    struct description out = {"unknown"};

    if (count != COUNT_UNKNOWN)
        snprintf(out.text, sizeof(out.text), "%" PRIu64, count);
    return out;
}

static struct description describe_word(const char *word)
{
    struct description out;

    snprintf(out.text, sizeof(out.text), "\"%s\"", word);
    return out;
}

/* "128" or "[64,594,1518]". */
static struct description describe_sizes(const struct conditions *of)
{
    struct description out = describe_count(of->size_count ? of->frame_sizes[0] : COUNT_UNKNOWN);

    for (size_t i = 0, used = 0;
         of->size_count > 1 && i < of->size_count && used < sizeof(out.text); i++)
        used += (size_t)snprintf(out.text + used, sizeof(out.text) - used, "%c%u%s", i ? ',' : '[',
                                 of->frame_sizes[i], i + 1 < of->size_count ? "" : "]");
    return out;
}

/* NAN if it is not known. */
static double finite_pps(double pps)
{
    return pps > 0 ? fmin(pps, UNLIMITED_PPS) : NAN;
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
    double mean = 0;

    for (unsigned i = 0; i < of->size_count; i++)
        mean += (double)of->frame_sizes[i] / of->size_count;
    return mean > 0 ? mean : NAN;
}

/* A stored calibration has no meter, and covers the directions whose error it found. */
static bool covers(const struct stream_result *of, enum direction direction, bool is_calibration)
{
    return is_calibration ? of->calibration.directions[direction].known
                          : result_has_direction(of->config.kind, direction);
}

static struct description describe_directions(const struct stream_result *of, bool is_calibration)
{
    struct description out = {""};
    char *end = out.text;

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (covers(of, d, is_calibration))
            end = stpcpy(stpcpy(end, end == out.text ? "" : "+"), result_direction_key(d));
    return out;
}

static int check_stamps(const char *key, const char *was, const char *is, struct error *err)
{
    was = was ? was : "unknown";
    if (!is || strcmp(was, is) == 0)
        return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "%s was %.40s and is now %.40s; calibrate with the same stamp sources", key,
                     was, is);
}

int conditions_check(const struct stream_result *then, const struct stream_result *now,
                     struct error *err)
{
    bool common = false;

    if (then->conditions.simulated && now->conditions.recorded && !now->conditions.simulated)
        return error_set(err, STATUS_BAD_INPUT,
                         "it was taken on a simulated port; calibrate on the real one");
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        common |= covers(then, d, true) && covers(now, d, false);
    if (!common)
        return error_set(err, STATUS_BAD_INPUT,
                         "it covers %s, but this stream has %s; calibrate with the same --peer",
                         describe_directions(then, true).text,
                         describe_directions(now, false).text);
    if (check_stamps("timestamps.tx", then->conditions.tx_stamps, now->conditions.tx_stamps, err) <
        0)
        return -1;
    return check_stamps("timestamps.rx", then->conditions.rx_stamps, now->conditions.rx_stamps,
                        err);
}

static void compare(struct warnings *differences, const char *what, struct description was,
                    struct description is)
{
    if (strcmp(was.text, is.text) != 0)
        warnings_add(differences, "%s was %s and is now %s", what, was.text, is.text);
}

static void compare_load(const struct stream_result *then, const struct stream_result *now,
                         struct warnings *differences)
{
    double was = finite_pps(then->sending.requested_pps);
    double is = finite_pps(now->sending.requested_pps);

    if (!(was <= is * RATE_TOLERANCE && is <= was * RATE_TOLERANCE))
        compare(differences, "the rate", describe_rate(was), describe_rate(is));
    else if (finite_pps(now->conditions.total_pps) >
             finite_pps(then->conditions.total_pps) * RATE_TOLERANCE)
        compare(differences, "the load of all streams",
                describe_rate(finite_pps(then->conditions.total_pps)),
                describe_rate(finite_pps(now->conditions.total_pps)));
}

static nanos_t main_error(const struct stream_result *calibration)
{
    nanos_t e = stream_error(calibration, DIRECTION_ROUND_TRIP);

    return e == NANOS_UNDEFINED ? stream_error(calibration, DIRECTION_ONE_WAY) : e;
}

/* The latch measures Hsource while the test runs, and so can disprove a calibration. */
static void compare_latch(const struct stream_result *then, const struct stream_result *now,
                          struct warnings *differences)
{
    nanos_t e = main_error(then);
    nanos_t spread = now->latch_spread;

    if (e != NANOS_UNDEFINED && spread > e)
        warnings_add(differences, "e was %s, and the send stamps alone now vary by %s",
                     nanos_text(e).text, nanos_text(spread).text);
}

static nanos_t rx_wait(nanos_t wait)
{
    return singleton_span_in_range(wait) && wait > 0 ? wait : 0;
}

static bool kept_stalling(const struct stream_result *then, const struct stream_result *now)
{
    return rx_wait(now->rx_wait.p95) - LONGEST_TURN > main_error(then) &&
           rx_wait(now->rx_wait.p95) > 0;
}

/* Over a short cable a packet is back within the worker's turn that sent it. From a long path it
 * arrives at any moment, and waits for its software stamp for as long as the worker is away. */
nanos_t conditions_wait_error(const struct stream_result *then, const struct stream_result *now)
{
    return rx_wait(kept_stalling(then, now) ? now->rx_wait.p99 : now->rx_wait.p95);
}

/* These are known before the run and after it alike, so they may choose among entries. */
static void compare_setup(const struct stream_result *then, const struct stream_result *now,
                          struct warnings *differences)
{
    const struct conditions *was = &then->conditions, *is = &now->conditions;
    const struct description truths[] = {{"false"}, {"true"}};

    /* A direction that reached no conclusion is uncalibrated, which is no other condition. */
    compare(differences, "the direction", describe_directions(then, false),
            describe_directions(now, false));
    if (!is->recorded) {
        warnings_add(differences, "the file does not record its ports, stamp sources or load");
        return;
    }
    compare(differences, "simulated", truths[was->simulated], truths[is->simulated]);
    compare(differences, "port", describe_port(was->port), describe_port(is->port));
    if (was->two_ports || is->two_ports)
        compare(differences, "rx_port", describe_port(was->rx_port), describe_port(is->rx_port));
    if (was->loopback)
        warnings_add(differences, "it was a loopback, which covered only %.200s", was->loopback);
    compare(differences, "the link's speed in bit/s", describe_count(was->link_speed_bps),
            describe_count(is->link_speed_bps));
    if (was->fec && is->fec)
        compare(differences, "the link's FEC", describe_word(was->fec), describe_word(is->fec));
    compare(differences, "frame_size", describe_sizes(was), describe_sizes(is));

    /* The burst, protocol and mode change the work between a software stamp and the wire. */
    if (was->burst != COUNT_UNKNOWN && is->burst != COUNT_UNKNOWN)
        compare(differences, "burst", describe_count(was->burst), describe_count(is->burst));
    if (was->protocol && is->protocol)
        compare(differences, "protocol", describe_word(was->protocol), describe_word(is->protocol));
    if (was->auth_mode && is->auth_mode)
        compare(differences, "auth_mode", describe_word(was->auth_mode),
                describe_word(is->auth_mode));
    compare_load(then, now, differences);
}

void conditions_differences(const struct stream_result *then, const struct stream_result *now,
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

double conditions_size_distance(const struct stream_result *stream, double frame_size)
{
    return fabs(log2(frame_size / mean_frame_size(&stream->conditions)));
}

double conditions_distance(const struct stream_result *then, const struct stream_result *now)
{
    struct warnings differences = {0};
    struct error ignored;

    if (conditions_check(then, now, &ignored) < 0)
        return INFINITY;
    compare_setup(then, now, &differences);

    /* Fewer differences always win; the nearer size and rate break ties. */
    double distance = 1000.0 * (double)differences.count +
                      fmax(0, conditions_size_distance(now, mean_frame_size(&then->conditions))) +
                      fmax(0, fabs(log2(finite_pps(then->sending.requested_pps) /
                                        finite_pps(now->sending.requested_pps))));

    warnings_free(&differences);
    return distance;
}
