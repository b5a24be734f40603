/* The truth, by brute force from the simulated link's account. Nothing here uses lib/metrics or
 * lib/result. Times are in nanoseconds, shares in percent, and what is undefined is NAN. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "port/sim/account.h"

enum way { WAY_FORWARD, WAY_REVERSE, WAY_ROUND_TRIP, WAY_COUNT };

/* As results name them. */
extern const char *const way_names[WAY_COUNT];

/* A packet that entered one direction. */
struct passage {
    struct sim_event entry;
    nanos_t arrived; /* its first undamaged copy, or NANOS_NEVER */
    size_t order;    /* of that arrival among all */

    unsigned copies;
};

struct history {
    struct passage *packets[2]; /* forward and reverse, by number */
    size_t counts[2];
};

/* A file that is missing is a history without packets. */
void history_load(struct history *history, const char *path);
void history_build(struct history *history, const struct sim_event *events, size_t count);
void history_free(struct history *history);
void history_print(const struct history *history, FILE *out);

/* The requests of one stream in one trial: those from this UDP port, with places first to end - 1
 * on the forward path. Port 0 is any. */
struct selection {
    size_t first;
    size_t end;
    unsigned port;
};

/* The trial of a port that begins at or after a time, or for NANOS_NEVER its last. */
struct selection history_select(const struct history *history, unsigned port, nanos_t from);

bool history_is_selected(const struct history *history, struct selection selection, size_t request);

struct fate {
    nanos_t requested; /* when the request left, which decides the second that it counts in */
    nanos_t arrived;   /* its first copy, or NANOS_NEVER */
    size_t order;
    nanos_t transit; /* what Tmax applies to: for a round trip t4 - t1 */
    nanos_t delay;   /* for a round trip to a reflector, without t3 - t2 */
    unsigned size;
    bool lost;
    bool answers_late; /* a reply to a request that took longer than Tmax */
    bool came_back;    /* its round trip was made within Tmax */
};

/* The packets that entered one direction, in that order. */
struct true_sample {
    struct fate *fates;
    size_t count;
    size_t lost;
    nanos_t last_request;
};

void true_sample_take(struct true_sample *sample, const struct history *history,
                      struct selection selection, enum way way, nanos_t tmax, bool less_hold);
void true_sample_free(struct true_sample *sample);

/* "p99_9" is 999000. */
size_t parts_per_million(const char *name);

/* name is "mean", "median", "min", "max" or as "p99_9". It sorts the values. */
double statistic_of(nanos_t *values, size_t count, const char *name);

double true_delay(const struct true_sample *sample, const char *statistic);
double true_pdv(const struct true_sample *sample, const char *statistic);
double true_loss(const struct true_sample *sample);
double true_availability(const struct true_sample *sample, nanos_t t0);
size_t true_reordered(const struct true_sample *sample);

/* calloc() that ends the program where it would fail. */
void *allocate(size_t count, size_t size);
