/* The steps of `selftest`, and what each of them found. docs/selftest.md has the rules.
 *
 * A cable's delay depends on neither rate, frame size, load, direction nor time. Each step changes
 * one of those, and a difference between two steps is the tester's own error. */
#pragma once

#include "procedure/trials/trial_series.h"

#define LOOP_MAX_STEPS (SETTINGS_MAX_SIZES + 24)

/* A step with fewer packets shows nothing. */
#define LOOP_LEAST_PACKETS 20

/* The checks that a step takes part in, beside those that take every step. */
enum loop_group {
    LOOP_RATE = 1 << 0,
    LOOP_SIZE = 1 << 1,
    LOOP_LOAD = 1 << 2,
    LOOP_DIRECTION = 1 << 3,
    LOOP_TIME = 1 << 4,
    LOOP_TAGS = 1 << 5,
    LOOP_DISCOVERY = 1 << 6,
};

enum loop_fault {
    LOOP_LINK_FAULT, /* the link was down, a frame had a bad FCS, or PAUSE was counted */
    LOOP_CLOCK_FAULT,
    LOOP_LOST,    /* and in no drop counter */
    LOOP_DROPPED, /* by the tester */
    LOOP_MISORDERED,
    LOOP_SENT_UNTIMED,
    LOOP_ARRIVED_UNTIMED,
    LOOP_FAULT_COUNT,
};

enum loop_quartile { LOOP_LOWER, LOOP_MEDIAN, LOOP_UPPER, LOOP_QUARTILE_COUNT };

/* A figure in ns as it was measured, and the range in which it lies for the packets that no stall
 * of the host touched. The value is NAN if no packet was timed, and an end may be infinite. */
struct loop_figure {
    double value;
    double low;
    double high;
};

/* One attempt at a step. Delays are without the frame's own time on the wire. */
struct loop_sample {
    uint64_t sent;
    uint64_t received;
    double achieved_pps;
    nanos_t stall; /* the longest that a worker was away, or an arrival waited for it */
    struct loop_figure quartiles[LOOP_QUARTILE_COUNT];
    struct loop_figure variation; /* the 95th percentile less the 5th */
    double bound;                 /* on the error of a delay's clocks and resolution */
    double allowance;             /* for the way between stamp and wire */
    enum cause doubt;             /* why the delays can fail a check, but not pass it */
    uint64_t faults[LOOP_FAULT_COUNT];
    bool by_stall[LOOP_FAULT_COUNT]; /* the stall is long enough to explain those faults */
};

struct loop_step {
    char name[64];
    unsigned groups; /* of enum loop_group */
    unsigned frame_size;
    double pps;
    nanos_t duration;
    bool reverse;
    bool under_load; /* it shows nothing unless the whole load was offered */
    unsigned tags;
    unsigned ip_version; /* of a step that looks for its neighbour; else 0 */

    unsigned attempts;         /* 0 if it did not run */
    struct loop_sample sample; /* of the attempt that stalls disturbed least */
    /* Over all attempts, so that a repetition hides nothing. */
    uint64_t sent;
    uint64_t received;
    uint64_t faults[LOOP_FAULT_COUNT]; /* those that no stall explains */
    char refusal[256];                 /* why it could not run */
    bool forbidden;                    /* by the daemon's operator, and not by the port */
};

struct loop_plan {
    struct loop_step steps[LOOP_MAX_STEPS]; /* the first is the one that others are held against */
    unsigned count;
};

/* plan.c. What the ports or the settings rule out goes into the series' notes. */
int loop_plan_make(struct trial_series *series, struct loop_plan *plan, struct error *err);

/* Makes the step the series' next trial. */
int loop_step_prepare(struct trial_series *series, const struct loop_step *step, struct error *err);

/* sample.c. counts are the tester's during the trial. */
struct loop_sample loop_sample_of(const struct tester *tester, const struct loop_step *step,
                                  const struct trial_result *trial,
                                  const struct tester_counts *counts);

/* How much stalls have blurred the sample: above 1, it is worth repeating. */
double loop_sample_blur(const struct loop_sample *sample);

/* The share of a step's packets that may have this fault. */
double loop_fault_limit(enum loop_fault fault);

double loop_variation_limit(const struct loop_sample *sample);

/* checks.c. Gives the result its `checks` and its verdict. */
void loop_judge(struct trial_series *series, const struct loop_plan *plan);
