#include "setup.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const figure_names[FIGURE_COUNT] = {"delay", "pdv", "loss", "availability"};

static bool says(const char *command, const char *flag, const char *value)
{
    return strcmp(command_value(command, flag).text, value) == 0;
}

static struct limit time_limit(const char *command, const char *flag, const char *statistic_flag,
                               const char *usual)
{
    nanos_t time = command_time(command, flag, NANOS_UNDEFINED);
    struct flag_value statistic = command_value(command, statistic_flag);
    struct limit limit = {.value = time == NANOS_UNDEFINED ? NAN : (double)time};

    snprintf(limit.statistic, sizeof limit.statistic, "%.15s",
             *statistic.text ? statistic.text : usual);
    return limit;
}

static double number_of(const char *command, const char *flag)
{
    struct flag_value value = command_value(command, flag);

    return *value.text ? strtod(value.text, NULL) : NAN;
}

static void read_limits(struct setup *setup, const char *test)
{
    bool both = says(test, "--sla-direction", "both");

    setup->judged[WAY_FORWARD] = both || says(test, "--sla-direction", "one_way") ||
                                 !(setup->has_reflector || setup->has_loopback);
    setup->judged[WAY_REVERSE] = both || says(test, "--sla-direction", "reverse");
    setup->judged[WAY_ROUND_TRIP] = !setup->judged[WAY_FORWARD] && !setup->judged[WAY_REVERSE];
    setup->limits[FIGURE_DELAY] = time_limit(test, "--max-delay", "--delay-statistic", "mean");
    setup->limits[FIGURE_PDV] = time_limit(test, "--max-pdv", "--pdv-statistic", "p99_9");
    setup->limits[FIGURE_LOSS].value = number_of(test, "--max-loss");
    setup->limits[FIGURE_AVAILABILITY].value = number_of(test, "--min-availability");
    if (*test == 'y' && isnan(setup->limits[FIGURE_LOSS].value))
        setup->limits[FIGURE_LOSS].value = 0;
}

int setup_read(struct setup *setup, const struct scenario *scenario, bool analysis,
               struct error *err)
{
    const char *test = scenario->test;
    struct flag_value port = command_value(test, "--port");
    const char *options = strchr(port.text, ':');

    *setup = (struct setup){
        .has_reflector = says(test, "--peer", "reflector"),
        .has_loopback = says(test, "--peer", "loopback"),
        .declared_stateful = strstr(test, "--stateful") != NULL,
        .calibrated = *scenario->calibrate,
        .interrupted = scenario->interrupt != NANOS_NEVER,
        .from_table = analysis && strstr(scenario->analyze, ".csv"),
        .with_confidence = strstr(test, "--confidence") != NULL,
        .tmax_of_run = command_time(test, "--tmax", 3 * SECOND),
        .trial_duration = command_time(test, "--trial-duration", 60 * SECOND),
        .most_pps = number_of(test, "--rate"),
    };
    setup->source = setup->from_table              ? "analyze csv"
                    : analysis                     ? "analyze bin"
                    : *test == 'y'                 ? "y1564"
                    : strncmp(test, "rfc", 3) == 0 ? "rfc2544"
                                                   : "run";
    setup->tmax = command_time(analysis ? scenario->analyze : test, "--tmax", setup->tmax_of_run);
    read_limits(setup, test);
    if (strncmp(port.text, "sim", 3) != 0)
        return error_set(err, STATUS_BAD_INPUT, "only a test with --port sim has a known truth");
    return sim_options_parse(options ? options + 1 : "", "", &setup->sim, err);
}

nanos_t setup_stamp_error(const struct setup *setup)
{
    return 2 * (setup->sim.link.stamp_noise + llabs(setup->sim.link.stamp_bias));
}

bool setup_tester_is_faulty(const struct setup *setup)
{
    const struct sim_nic_options *nic = &setup->sim.nic;

    return nic->missing_stamps > 0 || nic->wild_stamps > 0 || nic->rx_overflow > 0 ||
           nic->rx_limit.value > 0 || nic->rx_ring > 0;
}
