/* The parts of a relay, and how they become results. */
#pragma once

#include "procedure/measure/reconfigure.h"

struct round {
    unsigned number;
    nanos_t t0;
    nanos_t tf;
    json_t *pipeline; /* as it stood at t0 */
    json_t *pieces;   /* by entry: the result of that leg alone, or null until it has ended */
    unsigned open;    /* legs that have not */
    bool cut_short;
    struct tester_counts before;

    /* What was seen up to the start of the next round, when the watching begins afresh. */
    struct clock_watch clock;
    bool link_was_down[ENGINE_MAX_PORTS];
    nanos_t longest_stall;
};

/* One stream for as long as its settings and its round last. */
struct stream_part {
    struct flow *flow;
    struct stream_settings stream;
    struct meter_config config;
    struct round *round;
    unsigned entry;
    struct stream_part *next;
};

/* Gives the leg's flow its meter, by the calibration that fits its settings. */
int stream_part_prepare(const struct measurement *whole, struct stream_part *part,
                        struct error *err);

int stream_part_announce(const struct measurement *whole, const struct stream_part *part,
                         unsigned round, const struct daemon_hooks *daemon_hooks,
                         struct error *err);

/* Finishes its meter at `ended`, and puts its piece into its round. */
int stream_part_close(const struct measurement *whole, struct stream_part *part, nanos_t ended,
                      uint64_t corrupt, struct error *err);

/* Begins a new watch on the clock and the links, keeping what was seen for the round. */
void round_keep_watch(struct round *round, struct tester *tester);

bool round_is_empty(const struct round *round);

/* Of a round whose legs have all been closed. */
json_t *round_result(const struct measurement *whole, const struct round *round, struct error *err);
