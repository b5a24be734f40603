/* The limits of a service-level agreement, and the settings of the procedures that verify one. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/quantity.h"
#include "metrics/meter.h"

#define SLA_STATISTIC_SIZE 16
#define SLA_MAX_CIR_STEPS 16
#define SLA_UNMARKED UINT8_MAX

/* What RFC 2544 23, 24 and 26.4 ask for. */
#define RFC2544_FULL_TRIAL (60 * SECOND)
#define RFC2544_STRAGGLER_TIME (2 * SECOND)
#define RFC2544_FULL_REST (5 * SECOND)
#define RFC2544_FULL_REPETITIONS 50

enum sla_direction { SLA_AUTO, SLA_ROUND_TRIP, SLA_ONE_WAY, SLA_REVERSE, SLA_BOTH };

/* A limit that is not set is NANOS_UNDEFINED or NAN. */
struct sla_limits {
    nanos_t max_delay;
    nanos_t max_pdv;
    double max_loss; /* max_loss and min_availability are fractions of 1 */
    double min_availability;
    char delay_statistic[SLA_STATISTIC_SIZE]; /* a key of a result's delay_ns: "mean", "p99_9" */
    char pdv_statistic[SLA_STATISTIC_SIZE];
    enum sla_direction direction;
    double confidence; /* such as 0.95, to judge the path and not only the sample; or NAN */
};

enum service_test {
    TEST_CIR,
    TEST_EIR,
    TEST_POLICING,
    TEST_PERFORMANCE,
    TEST_THROUGHPUT, /* RFC 2544's begin here */
    TEST_LATENCY,
    TEST_FRAME_LOSS,
    TEST_BACK_TO_BACK,
    TEST_COUNT,
};

enum latency_definition { LATENCY_STORE_AND_FORWARD, LATENCY_BIT_FORWARDING, LATENCY_RFC7679 };

/* A stream's part in Y.1564 and RFC 2544. A rate that is not set has the value NAN. */
struct service_settings {
    struct rate cir;
    struct rate eir;
    uint32_t cbs; /* bytes */
    uint32_t ebs;
    uint8_t yellow_dscp; /* or SLA_UNMARKED */
    uint8_t yellow_pcp;
    nanos_t step_duration;
    nanos_t trial_duration;
    nanos_t stall_tolerance;
    struct rate min_throughput;
};

/* The run's part in Y.1564 and RFC 2544. */
struct series_settings {
    enum service_test tests[TEST_COUNT];
    unsigned test_count; /* 0 for all that apply */
    bool bidirectional;
    unsigned attempts;
    nanos_t rest;

    double cir_steps[SLA_MAX_CIR_STEPS]; /* fractions of the CIR */
    unsigned cir_step_count;
    double policing_margin;

    double resolution;
    enum latency_definition latency_definition;
    nanos_t latency_duration;
    double load_step;
    unsigned repetitions;
    nanos_t max_burst;
    uint32_t burst_step;
};

/* The names of the enums above, each list ending in NULL. */
extern const char *const sla_direction_names[];
extern const char *const service_test_names[];
extern const char *const latency_definition_names[];

#define SLA_NO_LIMITS                                                                              \
    ((struct sla_limits){NANOS_UNDEFINED, NANOS_UNDEFINED, NAN, NAN, "mean", "p99_9", SLA_AUTO,    \
                         NAN})

bool sla_has_limits(const struct sla_limits *limits);

/* 99.9 for "p99_9"; NAN for a statistic that is no percentile. */
double sla_percentile(const char *statistic);

/* Adds the percentiles that the limits are set on. */
int sla_want_statistics(const struct sla_limits *limits, struct statistics_wanted *wanted,
                        struct error *err);

struct settings;

/* Puts into limits those that the user gave to `analyze`. */
void sla_override(struct sla_limits *limits, const struct settings *settings);

bool series_includes(const struct series_settings *series, enum service_test test);
