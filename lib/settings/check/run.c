#include <math.h>
#include <string.h>
#include <unistd.h>

#include "settings/check/check.h"
#include "settings/check/length.h"
#include "settings/check/metric.h"

/* What one interval of one direction takes in memory, with some to spare: in a result, with up to
 * four percentiles, and for each further one or inverse one; in a meter; and as packet counts
 * alone. */
#define INTERVAL_BYTES 12000
#define PERCENTILE_BYTES 600
#define METER_INTERVAL_BYTES 2000
#define COUNTS_BYTES 3

/* The most rolled-up intervals in a result, and in one direction of a stream. */
#define ROLLED_UP_INTERVALS 20000
#define ROLLED_UP_IN_SERIES 4000

bool names_simulated_link(const char *port)
{
    return strcmp(port, "sim") == 0 || strncmp(port, "sim:", 4) == 0;
}

static int check_peer(struct settings *settings, struct error *err)
{
    bool simulated = names_simulated_link(settings->port);
    bool comes_back = *settings->rx_port || (simulated && !settings_need_answers(settings)) ||
                      settings->loopback || strncmp(settings->port, "net_ring", 8) == 0;

    if (!settings_given(settings, "peer") && settings->procedure != PROCEDURE_SELFTEST)
        settings->peer = comes_back ? PEER_SELF : PEER_REFLECTOR;
    if (*settings->rx_port && simulated != names_simulated_link(settings->rx_port))
        return refuse(err, "rx_port: a simulated port cannot be cabled to a real one; name two of "
                           "a kind with --port and --rx-port");
    if (*settings->rx_port && settings->peer != PEER_SELF)
        return refuse(err, "rx_port needs peer self: replies come back to the port that sent");
    if (settings->loopback && (*settings->rx_port || settings->peer != PEER_SELF))
        return refuse(err, "loopback stays inside one port; leave out rx_port and peer");
    if (settings->loopback && settings->reference_delay > 0)
        return refuse(err, "loopback uses no cable; leave out reference_delay");
    /* Each mention of a simulated port makes a new one. */
    if (!simulated && strcmp(settings->port, settings->rx_port) == 0)
        memset(settings->rx_port, 0, sizeof(settings->rx_port));
    return 0;
}

static int check_procedure(struct settings *settings, struct error *err)
{
    if (settings->procedure == PROCEDURE_CALIBRATE)
        return 0;
    if (settings->procedure == PROCEDURE_SELFTEST)
        return check_selftest(settings, err);
    if (settings->loopback)
        return refuse(err, "loopback is a setting of calibrate; to measure against a device that "
                           "swaps addresses, use --peer loopback");
    if (settings->sweep)
        return refuse(err, "sweep is a setting of calibrate");
    if (settings->reference_delay != NANOS_UNDEFINED)
        return refuse(err, "reference_delay is a setting of calibrate and selftest");
    return 0;
}

static bool same_flow(const struct stream_settings *a, const struct stream_settings *b)
{
    return a->src_port && a->src_port == b->src_port && a->dst_port == b->dst_port &&
           ip_address_equal(&a->src, &b->src) && ip_address_equal(&a->dst, &b->dst);
}

static int check_distinct(const struct settings *settings, unsigned index, struct error *err)
{
    const struct stream_settings *stream = &settings->streams[index];

    for (const struct stream_settings *other = settings->streams; other < stream; other++) {
        if (strcmp(other->name, stream->name) == 0)
            return error_set(err, STATUS_BAD_INPUT,
                             "two streams have the name '%s'; give each its own", stream->name);
        if (same_flow(other, stream))
            return error_set(err, STATUS_BAD_INPUT,
                             "streams '%s' and '%s' have the same addresses and ports, so their "
                             "packets cannot be told apart; change or leave out src_port",
                             other->name, stream->name);
    }
    return 0;
}

/* 0 if that depends on the port. */
static double seconds_to_send(const struct stream_settings *stream, uint64_t count)
{
    double bytes = 0;

    if (stream->rate.unit == RATE_PPS)
        return (double)count / stream->rate.value;
    if (stream->rate.unit != RATE_BPS)
        return 0;
    for (unsigned i = 0; i < stream->size_count; i++)
        bytes += stream->frame_sizes[i];
    return (double)count * 8 * bytes / stream->size_count / stream->rate.value;
}

static double expected_seconds(const struct settings *settings)
{
    double longest = 0;
    struct timespec now;

    if (settings->duration != NANOS_UNDEFINED)
        return (double)settings->duration / SECOND;
    if (settings->end != NANOS_UNDEFINED) {
        clock_gettime(CLOCK_REALTIME, &now);
        nanos_t start =
            settings->start == NANOS_UNDEFINED ? nanos_from_timespec(now) : settings->start;
        return (double)((__int128)settings->end - start) / SECOND;
    }
    for (unsigned i = 0; i < settings->stream_count; i++)
        longest = fmax(longest, seconds_to_send(&settings->streams[i], settings->count));
    return longest;
}

static double host_memory(void)
{
    return (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
}

static unsigned series_count(const struct settings *settings)
{
    return settings->stream_count * (settings->peer == PEER_REFLECTOR ? DIRECTION_COUNT : 1);
}

double settings_interval_count(const struct settings *settings)
{
    return expected_seconds(settings) * series_count(settings) * SECOND /
           (double)settings->interval;
}

/* The least of 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600 and so on that is at least this. */
static uint32_t round_factor(double least)
{
    static const uint32_t steps[] = {2, 5, 10, 30, 60};

    for (uint32_t scale = 1;; scale *= 60)
        for (size_t i = 0; i < sizeof(steps) / sizeof(steps[0]); i++)
            if (steps[i] * scale >= least)
                return steps[i] * scale;
}

static int refuse_interval(const struct settings *settings, double most, const char *why,
                           struct error *err)
{
    double needed = (double)settings->interval * settings_interval_count(settings) / most;

    return error_set(err, STATUS_BAD_INPUT,
                     "interval %s cuts this run into more than %.0f intervals over all streams and "
                     "directions, %s; make it %s or longer",
                     nanos_text(settings->interval).text, most, why,
                     nanos_text((nanos_t)ceil(needed / MILLISECOND) * MILLISECOND).text);
}

int settings_roll_up_beyond(struct settings *settings, double most, struct error *err)
{
    double count = settings_interval_count(settings), series = series_count(settings), bytes = 0;
    bool judges_availability = settings->procedure == PROCEDURE_Y1564;

    if (!(count > most))
        return 0;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        const struct stream_settings *stream = &settings->streams[i];

        if (stream->spread > 1)
            return refuse_interval(settings, most,
                                   "and those of a spread stream cannot be rolled up", err);
        judges_availability |= !isnan(stream->sla.min_availability);
        /* The intervals that are open, or may yet gain late packets. */
        bytes += series / settings->stream_count * METER_INTERVAL_BYTES *
                 (double)(3 * stream->tmax + 3 * SECOND) / (double)settings->interval;
    }
    bytes += judges_availability ? count * COUNTS_BYTES : 0;
    if (count / series > INT32_MAX)
        return refuse_interval(settings, series * INT32_MAX, "which cannot be numbered", err);
    if (bytes > host_memory() / 2)
        return refuse_interval(settings, floor(count * host_memory() / 2 / bytes),
                               "which would fill this host's memory", err);
    settings->wanted.keeps_counts = judges_availability;
    settings->wanted.roll_up = round_factor(
        count / fmin(fmin(most / 2, ROLLED_UP_INTERVALS), series * ROLLED_UP_IN_SERIES));
    return 0;
}

/* The result is built when the run ends, which is too late to find that it does not fit. */
static int check_intervals(struct settings *settings, struct error *err)
{
    unsigned statistics = settings->wanted.percentile_count + settings->wanted.threshold_count;
    double each = INTERVAL_BYTES + PERCENTILE_BYTES * fmax(statistics - 4.0, 0);

    return settings_roll_up_beyond(settings,
                                   fmin(SETTINGS_MAX_INTERVALS, floor(host_memory() / each)), err);
}

static int check_length(struct settings *settings, struct error *err)
{
    if (settings->count || settings->end != NANOS_UNDEFINED)
        settings->duration = NANOS_UNDEFINED;

    double seconds = expected_seconds(settings);
    if (settings->end != NANOS_UNDEFINED && seconds <= 0)
        return error_set(err, STATUS_BAD_INPUT, "end %s is %s", nanos_rfc3339(settings->end).text,
                         settings->start == NANOS_UNDEFINED ? "in the past" : "not after start");
    if (seconds * SECOND > (double)SETTINGS_LONGEST_RUN)
        return error_set(err, STATUS_BAD_INPUT,
                         "with this %s the run would take %.0f days; the limit is 366",
                         settings->count ? "count and rate" : "end", ceil(seconds / 86400));
    return check_intervals(settings, err);
}

static int check_run(struct settings *settings, struct error *err)
{
    if (settings_are_passive(settings))
        return check_passive_run(settings, err);
    if (strcmp(settings->singletons, "-") == 0)
        return refuse(err, "singletons cannot go to standard output, which has the result; name a "
                           "file");
    if (check_metric_apply(settings, err) < 0 || check_procedure(settings, err) < 0 ||
        check_peer(settings, err) < 0)
        return -1;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings *stream = &settings->streams[i];

        check_series_defaults(settings, stream);
        if (check_stream(settings, stream, err) < 0 || check_stream_sla(settings, stream, err) < 0)
            return settings->stream_count > 1 ? error_prefix(err, "stream '%s'", stream->name) : -1;
        if (check_distinct(settings, i, err) < 0)
            return -1;
    }
    if (check_series(settings, err) < 0 || check_spread(settings, err) < 0 ||
        check_length(settings, err) < 0)
        return -1;
    return check_metric_run(settings, expected_seconds(settings), err);
}

static int check_analysis(const struct analysis_settings *analysis, struct error *err)
{
    const struct moment *from = &analysis->from, *to = &analysis->to;

    if (from->time != NANOS_UNDEFINED && to->time != NANOS_UNDEFINED &&
        from->from_t0 == to->from_t0 && to->time <= from->time)
        return refuse(err, "--to must be later than --from");
    return 0;
}

static int check_observation(const struct settings *settings, struct error *err)
{
    if (*settings->rx_port && (!*settings->port || strcmp(settings->port, settings->rx_port) == 0))
        return refuse(err, "rx_port is the second port of a tap; name the other one with --port");
    return 0;
}

int check_settings(struct settings *settings, struct error *err)
{
    switch (settings->group) {
    case SETTINGS_RUN:
        return check_run(settings, err);
    case SETTINGS_REFLECT:
        return *settings->port ? check_reflector_twamp(settings, err)
                               : refuse(err, "port is missing: say where to answer with --port; "
                                             "'ippmeter ports' lists the ports");
    case SETTINGS_ANALYZE:
        if (check_availability(&settings->analysis.sla, settings->interval, err) < 0)
            return -1;
        return check_analysis(&settings->analysis, err);
    case SETTINGS_OBSERVE:
        return check_observation(settings, err);
    default:
        return 0;
    }
}
