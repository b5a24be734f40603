/* The one way from flows to a result.
 *
 * A result covers a round: a plain run is one round, and an endless run has many. A round has a
 * part for each stream, and one more each time that a stream's settings change. Each part has its
 * own flow and meter, and becomes one entry of the result's streams. */
#pragma once

#include "procedure/daemon_hooks.h"
#include "procedure/tester.h"
#include "result/trial_result.h"

/* Over all streams of one round. */
#define ROUND_MAX_PARTS 1024
/* The most rounds that can be open at once: the latest, and those with packets still in flight. */
#define ROUNDS_MAX_OPEN 4

struct measurement;

struct round {
    struct measurement *measurement;
    unsigned number;
    nanos_t t0;
    nanos_t tf;
    json_t *pipeline;                               /* as it stood at t0 */
    struct stream_result *streams[ROUND_MAX_PARTS]; /* of the parts that have closed */
    unsigned part_count;
    unsigned open; /* parts that have not closed */
    bool cut_short;
    struct tester_counts before;
    bool has_successor;
    struct tester_watch earlier; /* what was seen until the next round began */

    /* Over the parts that have closed. */
    struct warnings warnings;
    nanos_t clock_uncertainty;
    bool clock_is_known; /* until a reflector has answered, nothing is known of its clock */
    uint64_t foreign;
};

struct stream_part {
    struct flow *flow;
    struct stream_settings stream;
    struct meter_config config;
    double total_pps; /* asked for by all streams at its start; INFINITY for `max` */
    struct round *round;
    unsigned entry;           /* its place in the round */
    struct stream_part *next; /* of the same stream */

    /* Set as it closes. */
    bool ended;
    uint64_t not_authentic; /* replies */
    uint64_t other_session;
};

/* One of the open rounds, or the place of the next. */
struct round *round_at(struct measurement *measurement, unsigned number);

/* Begins the next round, whose settings are these. */
struct round *round_open(struct measurement *measurement, const struct settings *settings,
                         nanos_t t0);
void round_clear(struct round *round);

/* The worst that the tester has seen since the round began. */
struct tester_watch round_watch(const struct round *round);

/* Gives the part, which has its round, a place there and makes it the newest of its stream. */
void stream_part_enter(struct stream_part *part);

/* Gives the part's config the systematic error of the calibration that fits it. */
int stream_part_calibrate(struct stream_part *part, struct error *err);
int stream_part_create_meter(struct stream_part *part, struct error *err);

/* The document of parts that are about to begin, which has no figures. */
json_t *stream_parts_describe(struct stream_part *const *parts, unsigned count, bool own_times,
                              struct error *err);

/* Tells the daemon, if there is one, that the part is about to begin. */
int stream_part_announce(struct stream_part *part, const struct daemon_hooks *hooks,
                         struct error *err);

/* Finishes the meter of a stream's oldest part at `ended`, gives its round the figures, and frees
 * it. The lcores must have let go of its flow. */
int stream_part_close(struct stream_part *part, nanos_t ended, struct error *err);

/* Takes NULL too. A stream's first flow stays the measurement's. */
void stream_part_free(struct stream_part *part);

/* For a round whose parts have all closed. The result is calibrated, but not yet concluded. */
struct trial_result *round_result(struct round *round, struct error *err);
