/* What one trial found, or what `analyze` made of a file. Verdicts, searches, calibration and the
 * registry decide on these structs; trial_json.h writes them out last, and reads stored ones.
 *
 * What is unknown is NANOS_UNDEFINED in a time, COUNT_UNKNOWN in a count, NAN in a double and NULL
 * in a text. A text belongs to `description`, or outlives the result. */
#pragma once

#include <jansson.h>

#include "metrics/calibration.h"
#include "metrics/summary.h"
#include "result/verdict/verdict.h"
#include "settings/settings.h"

/* The terms of a delay's clock uncertainty (RFC 7679 3.7.1). Each is a bound, and they add up. */
struct clock_budget {
    nanos_t tx_resolution; /* Rsource */
    nanos_t rx_resolution; /* Rdest */
    nanos_t fit;  /* between this host's stamp clocks, where the two stamps use different ones */
    nanos_t rate; /* the stamp clock's rate error over a long delay */
    nanos_t sync; /* Esynch between two hosts, or NANOS_UNDEFINED if nothing bounds it */
};

/* The error of one direction's delays (RFC 7679 3.7.3). */
struct direction_error {
    bool known;
    struct calibration_figures figures; /* e is undefined between unsynchronised clocks */

    /* Known only where `calibrate` found the figures. */
    struct clock_budget budget;
    nanos_t reference_delay;
    nanos_t serialisation;
};

/* The load at which the tester itself loses packets (RFC 7679 3.8.3). */
struct tester_limit {
    uint64_t frame_size;
    double lossless_pps;
    double drops_at_pps;
};

enum calibration_origin { CALIBRATION_STORED, CALIBRATION_FOUND, CALIBRATION_APPLIED };

struct stream_calibration {
    enum calibration_origin origin; /* without a known direction, there is no calibration */
    struct direction_error directions[DIRECTION_COUNT];
    bool conditions_differ;
    bool limit_exceeded;

    /* For CALIBRATION_APPLIED. */
    nanos_t taken;
    struct warnings differences;
    struct tester_limit limit; /* its frame_size is 0 without a sweep */
};

/* What a calibration holds for. */
struct conditions {
    bool recorded; /* false for a table or another program's output */
    bool simulated;
    bool two_ports;
    const char *port;
    const char *rx_port;
    const char *loopback; /* what an internal loopback covered */
    const char *tx_stamps;
    const char *rx_stamps;
    const char *protocol;
    const char *auth_mode;
    uint64_t burst;
    uint64_t link_speed_bps;
    const char *fec; /* the link's forward error correction */
    uint16_t frame_sizes[SETTINGS_MAX_SIZES];
    unsigned size_count;
    double total_pps; /* asked for by all streams that ran together; INFINITY for `max` */
};

/* How the packets left, against their schedule. */
struct sending {
    enum schedule_kind kind;
    double requested_pps; /* INFINITY for `max` */
    double achieved_pps;
    uint64_t not_sent;
    uint64_t sent_late; /* later than stall_tolerance, and so in a burst */
    uint64_t id_waits;
    nanos_t longest_error;
    nanos_t stall_tolerance;
    bool repeatable; /* a trial of Y.1564 or RFC 2544, which is allowed no lag */
};

/* How long packets may have waited for their software receive stamps. */
struct rx_wait {
    nanos_t min;
    nanos_t mean;
    nanos_t p95;
    nanos_t p99;
    nanos_t max;
};

/* One stream, for as long as its settings lasted. */
struct stream_result {
    const char *name;
    bool has_own_times; /* its run was changed, so its name may have several entries */
    nanos_t t0;
    nanos_t tf;
    bool two_clocks; /* two hosts' clocks stamp the ends of one_way and reverse */
    uint64_t metric; /* the ID of the registry entry that it was set up for */
    struct sla_limits sla;
    struct conditions conditions;
    struct sending sending;
    struct rx_wait rx_wait;
    nanos_t peer_error; /* the largest Error Estimate of a reflector */
    nanos_t latch_spread;
    uint64_t sent_untimed;
    uint64_t arrived_untimed;
    struct clock_budget clock; /* of the main direction */
    struct stream_calibration calibration;

    struct meter_config config;
    struct meter *meter;   /* finished; NULL before the run, and in a stored result */
    struct dns_stats *dns; /* NULL for another protocol */
    uint64_t corrupt;      /* lost packets that arrived damaged */
    uint64_t cut_off;      /* lost rows of a table, which may have been on their way at its end */
    bool lacks_time;       /* the send times are made up */
    bool lacks_copies;     /* a duplicate would not show */

    bool registered;   /* it kept every fixed parameter of its registry entry */
    bool counts_bytes; /* it has an information rate */
    double received_bytes;
    double offered_bps;
    double received_bps;
    struct availability *availability[DIRECTION_COUNT]; /* NULL unless judged, and known */
    bool judged[DIRECTION_COUNT];
    struct verdict verdict;

    json_t *description; /* the members that are only shown, such as type_p and session */
};

/* What the tester itself did to the packets of all streams. */
struct tester_faults {
    uint64_t rx_dropped;
    uint64_t tx_dropped;
    uint64_t answers_dropped;
    uint64_t clock_faults;
    uint64_t sessions_ended;
    nanos_t longest_stall;
};

struct trial_result {
    enum procedure procedure;
    bool stored; /* the description came from a file, and already holds what was read from it */
    bool complete;
    bool simulated;
    nanos_t t0;
    nanos_t tf;
    nanos_t clock_uncertainty; /* between the two ends of any one-way delay */
    nanos_t time_offset;
    struct tester_faults faults;
    const char *failure; /* what broke, if the result is given all the same */

    struct stream_result **streams;
    unsigned stream_count;
    struct warnings warnings;
    struct verdict verdict;

    json_t *description; /* the members that are only shown, such as settings */
};

/* Each takes over description, and knows nothing else yet. NULL when memory is short. */
struct trial_result *trial_result_create(json_t *description);
struct stream_result *stream_result_create(json_t *description);
void trial_result_free(struct trial_result *result);
void stream_result_free(struct stream_result *stream);

/* Takes over stream, also when it fails. A NULL stream means that memory was short. */
int trial_result_add(struct trial_result *result, struct stream_result *stream, struct error *err);

/* Once every stream has its meter: warns of the figures, names registry entries, and judges. */
void trial_result_conclude(struct trial_result *result);

static inline uint64_t known_or_zero(uint64_t count)
{
    return count == COUNT_UNKNOWN ? 0 : count;
}

/* The round trip if there is one. */
enum direction stream_main_direction(const struct stream_result *stream);

/* NULL for a direction that the stream lacks. */
const struct figures *stream_figures(const struct stream_result *stream, enum direction direction);
const struct figures *stream_main_figures(const struct stream_result *stream);

/* e for a delay in this direction, or NANOS_UNDEFINED. */
nanos_t stream_error(const struct stream_result *stream, enum direction direction);

/* NAN where the figure is undefined. statistic is "mean", "median", "min", "max" or as "p99_9". */
double stream_delay(const struct stream_result *stream, enum direction direction,
                    const char *statistic);

/* DNS replies with an error, which are given to the meter as untimed on purpose. */
uint64_t stream_set_apart(const struct stream_result *stream);
