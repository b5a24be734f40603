#include "scenario.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/random.h"
#include "settings/settings.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PICK(draw, type, ...)                                                                      \
    (((type[]){__VA_ARGS__})[random_below(&(draw)->random, COUNT_OF(((type[]){__VA_ARGS__})))])

/* Times are in microseconds, and rates in packets a second. */
struct draw {
    struct random random;
    double trouble; /* the chance of each impairment beyond those of an ordinary path */
    enum peer peer;
    double tmax;
    double rate;
    double duration;
    const char *frame_size;

    double delay[2];
    double jitter[2];
    bool stateful; /* the far end numbers its replies */
    bool restarts;
    bool needs_calibration;
    bool may_interrupt;

    char path[COMMAND_SIZE];       /* the port's options that are being measured */
    char instrument[COMMAND_SIZE]; /* those that a calibration shares */
    char limits[COMMAND_SIZE];
};

static const char *const way_prefix[] = {"", "reverse_"};
static const char *const peer_words[] = {
    [PEER_SELF] = "self", [PEER_REFLECTOR] = "reflector", [PEER_LOOPBACK] = "loopback"};

__attribute__((format(printf, 2, 3))) static void add(char *text, const char *format, ...)
{
    size_t used = strlen(text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text + used, COMMAND_SIZE - used, format, arguments);
    va_end(arguments);
}

static bool chance(struct draw *draw, double probability)
{
    return random_chance(&draw->random, probability);
}

static bool troubled(struct draw *draw, double weight)
{
    return chance(draw, draw->trouble * weight);
}

static double between(struct draw *draw, double least, double most)
{
    return least + (most - least) * random_unit(&draw->random);
}

/* Each order of magnitude is as likely as another. */
static double about(struct draw *draw, double least, double most)
{
    return round(exp(between(draw, log(least), log(most))));
}

static unsigned ways(const struct draw *draw)
{
    return draw->peer == PEER_SELF ? 1 : 2;
}

/* For an option that holds in both directions, unless reverse_ says otherwise. */
static void add_each_way(struct draw *draw, const char *key, const double *values, const char *unit)
{
    if (values[0] > 0)
        add(draw->path, ",%s=%.10g%s", key, values[0], unit);
    if (ways(draw) == 2 && values[1] != values[0])
        add(draw->path, ",reverse_%s=%.10g%s", key, values[1], unit);
}

static void draw_delays(struct draw *draw)
{
    for (unsigned way = 0; way < ways(draw); way++) {
        draw->delay[way] = troubled(draw, 0.7) ? round(draw->tmax * between(draw, 0.2, 1.3))
                                               : about(draw, 50, draw->tmax / 10);
        draw->jitter[way] = troubled(draw, 1.2) ? round(draw->tmax * between(draw, 0.1, 2.5))
                            : chance(draw, 0.8) ? about(draw, 5, draw->tmax / 10)
                                                : 0;
    }
    add_each_way(draw, "delay", draw->delay, "us");
    add_each_way(draw, "jitter", draw->jitter, "us");
}

static void draw_share_each_way(struct draw *draw, const char *key, double weight)
{
    double percent[2] = {0};

    for (unsigned way = 0; way < ways(draw); way++)
        if (troubled(draw, weight))
            percent[way] = PICK(draw, double, 1, 5, 20, 50);
    add_each_way(draw, key, percent, "%");
}

static void draw_losses(struct draw *draw, double usual)
{
    double percent[2] = {0}, burst[2] = {0};

    for (unsigned way = 0; way < ways(draw); way++) {
        percent[way] = troubled(draw, 1.5)   ? PICK(draw, double, 2, 5, 10, 30, 50, 60, 90, 100)
                       : chance(draw, usual) ? PICK(draw, double, 0.1, 0.3, 0.5, 1)
                                             : 0;
        if (percent[way] > 0 && troubled(draw, 2))
            burst[way] = about(draw, 2, 50);
    }
    add_each_way(draw, "loss", percent, "%");
    add_each_way(draw, "loss_burst", burst, "");
}

static void draw_outage(struct draw *draw, unsigned way)
{
    double from = chance(draw, 0.2) ? 0 : round(draw->duration * between(draw, 0, 0.9));

    add(draw->path, ",%soutage=%.0fus", way_prefix[way], from);
    if (chance(draw, 0.7))
        add(draw->path, "-%.0fus", from + 1 + draw->duration * between(draw, 0.02, 0.7));
}

static void draw_queue(struct draw *draw, unsigned way, double pps)
{
    const char *prefix = way_prefix[way];

    if (chance(draw, 0.6))
        add(draw->path, ",%sbottleneck=%.0fpps,%sbuffer=%.0fus", prefix, ceil(pps), prefix,
            about(draw, draw->tmax / 20, 2 * draw->tmax));
    else
        add(draw->path, ",%spolice=%.0fpps,%spolice_burst=%.0fus", prefix, ceil(pps), prefix,
            about(draw, 2e6 / pps, 20e6 / pps));
}

static void draw_path(struct draw *draw, double usual_loss)
{
    draw_delays(draw);
    draw_losses(draw, usual_loss);
    draw_share_each_way(draw, "duplicate", 0.7);
    draw_share_each_way(draw, "reorder", 0.7);
    /* A loopback sends a damaged packet back, where a second fault can mend it. */
    if (draw->peer != PEER_LOOPBACK)
        draw_share_each_way(draw, "corrupt", 0.2);
    for (unsigned way = 0; way < ways(draw); way++) {
        if (troubled(draw, 0.8))
            draw_outage(draw, way);
        if (troubled(draw, 0.8))
            draw_queue(draw, way, draw->rate * between(draw, 0.3, 1.3));
    }
}

/* A clock that claims to be synchronized keeps within its Error Estimate. */
static void draw_far_clock(struct draw *draw)
{
    double sign = chance(draw, 0.5) ? 1 : -1;

    if (chance(draw, 0.2)) {
        add(draw->instrument, ",far_unsynchronized,far_offset=%.0fus", sign * about(draw, 10, 1e8));
    } else if (chance(draw, 0.4)) {
        double error = troubled(draw, 2) ? about(draw, 100, 2 * draw->tmax) : about(draw, 1, 20);

        add(draw->instrument, ",far_error=%.0fus,far_offset=%.0fns", error,
            sign * floor(1000 * error * between(draw, 0, 1)));
    }
    if (troubled(draw, 1)) {
        add(draw->instrument, ",far_tick=%.0fus", PICK(draw, double, 1, 100, 1000, 4000, 10000));
        draw->needs_calibration |= chance(draw, 0.3);
    }
}

static void draw_reflector(struct draw *draw)
{
    draw->stateful = chance(draw, 0.65);
    if (!draw->stateful)
        add(draw->instrument, ",far_stateless");
    if (chance(draw, 0.6))
        add(draw->instrument, ",far_hold=%.0fus",
            troubled(draw, 0.5) ? about(draw, 1000, draw->tmax / 2) : about(draw, 2, 200));
    draw_far_clock(draw);
    draw->restarts = draw->stateful && troubled(draw, 0.8);
    if (draw->restarts)
        add(draw->path, ",far_restart=%.0fus", 1 + draw->duration * between(draw, 0, 1));
}

static void draw_tester(struct draw *draw)
{
    if (chance(draw, 0.12)) {
        add(draw->instrument, ",stamp_noise=%.0fns", about(draw, 20, 20000));
        if (chance(draw, 0.5))
            add(draw->instrument, ",stamp_bias=%.0fns", between(draw, -5000, 20000));
        draw->needs_calibration = true;
    }
    if (troubled(draw, 0.8))
        add(draw->path, ",missing_stamps=%g%%", PICK(draw, double, 0.5, 2, 4, 20, 70));
    /* The account does not show what the tester missed, and so whether it could see a restart. */
    if (!draw->restarts && troubled(draw, 0.8))
        add(draw->path, ",rx_overflow=%g%%", PICK(draw, double, 0.5, 2, 10, 50));
    draw->may_interrupt = !draw->restarts && troubled(draw, 0.8);
}

static void draw_link(struct draw *draw, double usual_loss)
{
    draw_path(draw, usual_loss);
    if (draw->peer == PEER_REFLECTOR)
        draw_reflector(draw);
    draw_tester(draw);
}

/* Near the figure that is expected, well clear of it on either side, or near Tmax. */
static double limit_for(struct draw *draw, double expected)
{
    if (chance(draw, 0.1))
        return draw->tmax * between(draw, 0.3, 2);
    return fmax(0.3, expected) * PICK(draw, double, 0.1, 0.25, 0.4, 0.8, 1, 1.2, 2.5, 4, 10, 30);
}

static const char *draw_statistic(struct draw *draw)
{
    return PICK(draw, const char *, "mean", "mean", "median", "min", "max", "p50", "p90", "p95",
                "p99", "p99_9");
}

static void draw_limits(struct draw *draw, bool always_loss)
{
    const char *direction =
        draw->peer == PEER_REFLECTOR
            ? PICK(draw, const char *, "round_trip", "one_way", "reverse", "both", "both")
            : "auto";
    bool out = strcmp(direction, "reverse") != 0, back = strcmp(direction, "one_way") != 0;
    double share = strcmp(direction, "both") == 0 ? 0.5 : 1;
    double delay = share * (out * draw->delay[0] + back * draw->delay[1]);
    double jitter = share * (out * draw->jitter[0] + back * draw->jitter[1]);
    unsigned chosen = 1 + (unsigned)random_below(&draw->random, 7);

    *draw->limits = '\0';
    if (draw->peer == PEER_REFLECTOR)
        add(draw->limits, " --sla-direction %s", direction);
    if (chosen & 1) {
        add(draw->limits, " --max-delay %.0fns", 1000 * limit_for(draw, delay + jitter / 2));
        add(draw->limits, " --delay-statistic %s", draw_statistic(draw));
    }
    if (chosen & 2) {
        const char *statistic = draw_statistic(draw);

        add(draw->limits, " --max-pdv %.0fns --pdv-statistic %s", 1000 * limit_for(draw, jitter),
            strcmp(statistic, "min") == 0 ? "p99" : statistic);
    }
    if ((chosen & 4) || always_loss)
        add(draw->limits, " --max-loss %g%%",
            PICK(draw, double, 0, 0.2, 0.5, 1, 1, 2, 3, 5, 20, 60));
}

/* Begins the test's command, and the calibration if it needs one. */
static void begin(struct draw *draw, struct scenario *scenario, const char *command)
{
    char common[COMMAND_SIZE] = "";
    unsigned seed = (unsigned)random_below(&draw->random, 1000000);

    add(common, " --peer %s --frame-size %s", peer_words[draw->peer], draw->frame_size);
    add(scenario->test, "%s --port sim:%s%s%s --tmax %.0fms --seed %u", command, draw->path + 1,
        draw->instrument, common, draw->tmax / 1000, seed);
    /* Each percentile costs time, for its confidence interval. */
    if (chance(draw, 0.85))
        add(scenario->test, " --percentiles %s", PICK(draw, const char *, "50", "95", "99"));
    if (draw->stateful && chance(draw, 0.8))
        add(scenario->test, " --stateful");
    if (draw->may_interrupt)
        scenario->interrupt = (nanos_t)(1000 * (1.5e5 + draw->duration * between(draw, 0, 1.2)));
    if (!draw->needs_calibration)
        return;
    add(scenario->calibrate,
        "calibrate --port sim:delay=1ms%s%s --reference-delay 1ms --rate %.0fpps --count %u "
        "--tmax 2s --seed %u",
        draw->instrument, common, fmax(draw->rate, 500), PICK(draw, unsigned, 400, 500, 1000),
        seed + 1);
    add(scenario->test, " --calibration " CALIBRATION_FILE);
}

/* A table holds neither the run's Tmax, nor its calibration, nor its limits. */
static void draw_analysis(struct draw *draw, struct scenario *scenario)
{
    bool table = chance(draw, 0.5);
    const char *file = table ? "run.csv" : "run.bin";
    double tmax =
        chance(draw, 0.5) ? draw->tmax : draw->tmax * PICK(draw, double, 0.02, 0.1, 0.5, 2, 10);

    add(scenario->test, " --singletons %s", file);
    add(scenario->analyze, "analyze %s", file);
    if (table || tmax != draw->tmax)
        add(scenario->analyze, " --tmax %.0fus", tmax);
    if (!table)
        return;
    add(scenario->analyze, "%s%s%s", draw->limits,
        strstr(scenario->test, "--stateful") ? " --stateful" : "",
        draw->needs_calibration ? " --calibration " CALIBRATION_FILE : "");
}

static void end_run(struct draw *draw, struct scenario *scenario, bool counted)
{
    if (chance(draw, 0.04))
        add(draw->limits, " --confidence 95%%");
    begin(draw, scenario, "run");
    add(scenario->test, " --schedule %s --rate %.0fpps",
        PICK(draw, const char *, "poisson", "periodic"), draw->rate);
    if (counted)
        add(scenario->test, " --count %.0f", draw->duration * draw->rate / 1e6);
    else
        add(scenario->test, " --duration %.0fus", draw->duration);
    add(scenario->test, "%s", draw->limits);
    if (chance(draw, 0.35))
        draw_analysis(draw, scenario);
}

static void draw_run(struct draw *draw, struct scenario *scenario)
{
    double count = chance(draw, 0.06)    ? between(draw, 1000, 1300)
                   : troubled(draw, 0.5) ? about(draw, 1, 30)
                                         : about(draw, 60, 500);

    draw->rate = count > 600 ? 5000 : PICK(draw, double, 500, 1000, 2000, 5000);
    draw->duration = round(count) * 1e6 / draw->rate;
    draw_link(draw, 0.6);
    draw_limits(draw, false);
    end_run(draw, scenario, chance(draw, 0.5));
}

/* A path without jitter or loss, on which the stamps' noise is all that varies. */
static void draw_quiet_run(struct draw *draw, struct scenario *scenario)
{
    double noise = about(draw, 100, 20000);

    draw->rate = 5000;
    draw->duration = 200 * PICK(draw, double, 100, 300, 1000, 1000);
    draw->delay[0] = draw->delay[1] = about(draw, 50, 2000);
    add_each_way(draw, "delay", draw->delay, "us");
    add(draw->instrument, ",stamp_noise=%.0fns,stamp_bias=%.0fns", noise,
        between(draw, -5000, 20000));
    draw->needs_calibration = true;
    draw->stateful = draw->peer == PEER_REFLECTOR;
    draw->jitter[0] = draw->jitter[1] = noise / 1000; /* for the limits alone */
    draw_limits(draw, false);
    end_run(draw, scenario, true);
}

/* Long enough for outages. */
static void draw_long_run(struct draw *draw, struct scenario *scenario)
{
    draw->tmax = PICK(draw, double, 1e6, 2e6);
    draw->rate = PICK(draw, double, 4, 10, 20);
    draw->duration = 1e6 * round(between(draw, 8, 36));
    draw_link(draw, 0.6);
    if (draw->trouble > 0 && !strstr(draw->path, "outage"))
        draw_outage(draw, (unsigned)random_below(&draw->random, ways(draw)));
    add(draw->path, ",horizon=1s");
    draw_limits(draw, false);
    if (chance(draw, 0.6)) /* keep the direction alone */
        *strstr(draw->limits, " --max") = '\0';
    add(draw->limits, " --min-availability %g%%", PICK(draw, double, 30, 60, 90, 99, 99.9));
    end_run(draw, scenario, false);
}

static void draw_y1564(struct draw *draw, struct scenario *scenario)
{
    double cir = draw->rate = PICK(draw, double, 500, 1000);
    double eir = cir * PICK(draw, double, 0, 0.1, 0.5);
    const char *tests =
        eir > 0 ? PICK(draw, const char *, "cir,performance", "eir", "eir,policing", "policing")
                : PICK(draw, const char *, "cir", "performance", "policing");

    draw->duration = PICK(draw, double, 2e5, 3e5);
    draw->trouble /= 2;
    draw_link(draw, 0.4);
    for (unsigned way = 0; way < ways(draw); way++)
        if (!strstr(draw->path, "pps") && chance(draw, *tests == 'c' ? 0.1 : 0.6 - 0.3 * way))
            draw_queue(draw, way, (cir + eir) * PICK(draw, double, 0.5, 0.9, 1, 1, 1.05, 1.2));
    draw_limits(draw, true);
    /* In a calibration, the sizes of a mix would count as noise. */
    if (!draw->needs_calibration && chance(draw, 0.2))
        draw->frame_size = "128,1024,256";
    begin(draw, scenario, "y1564");
    add(scenario->test, " --cir %.0fpps --eir %.0fpps --tests %s --attempts 1 --rest 100ms%s", cir,
        eir, tests, draw->limits);
    add(scenario->test, " --cir-steps 100%% --step-duration %.0fus --duration %.0fus",
        draw->duration, draw->duration);

    if (eir > 0 && chance(draw, 0.2))
        add(scenario->test, " --yellow-dscp 10");
}

static void draw_rfc2544(struct draw *draw, struct scenario *scenario)
{
    double capacity = round(between(draw, 300, 1200));

    draw->rate = 1000;
    draw->duration = PICK(draw, double, 1e5, 2e5);
    draw->trouble /= 4;
    draw_link(draw, 0.1);
    if (!strstr(draw->path, "pps") && chance(draw, 0.85))
        draw_queue(draw, (unsigned)random_below(&draw->random, ways(draw)), capacity);
    if (chance(draw, 0.4))
        draw_limits(draw, false);
    begin(draw, scenario, "rfc2544");
    add(scenario->test, " --rate 1000pps --tests %s --trial-duration %.0fus --resolution 4%%",
        PICK(draw, const char *, "throughput", "latency"), draw->duration);
    add(scenario->test, " --attempts 1 --rest 100ms --min-throughput %.0fpps%s",
        capacity * PICK(draw, double, 0.4, 0.8, 0.97, 1.03, 1.1, 1.3, 2), draw->limits);
}

void scenario_draw(struct scenario *scenario, uint64_t seed, uint64_t number)
{
    struct draw draw = {.random = random_seeded(seed, number)};

    do {
        draw = (struct draw){.random = draw.random};
        *scenario = (struct scenario){.interrupt = NANOS_NEVER};
        draw.trouble = PICK(&draw, double, 0, 0, 0.05, 0.1, 0.1, 0.25);
        draw.peer = chance(&draw, 0.7)    ? PEER_REFLECTOR
                    : chance(&draw, 0.75) ? PEER_SELF
                                          : PEER_LOOPBACK;
        draw.tmax = PICK(&draw, double, 2e4, 5e4, 1e5, 2e5);
        draw.frame_size = PICK(&draw, const char *, "128", "128", "256", "512");

        double kind = between(&draw, 0, 100);

        (kind < 76   ? draw_run
         : kind < 79 ? draw_quiet_run
         : kind < 86 ? draw_long_run
         : kind < 96 ? draw_y1564
                     : draw_rfc2544)(&draw, scenario);
    } while (strlen(command_value(scenario->test, "--port").text) >= SETTINGS_TEXT_SIZE);
}

bool scenario_is_long(const struct scenario *scenario)
{
    return strstr(scenario->test, "--min-availability") != NULL;
}
