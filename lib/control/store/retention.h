/* Keeps the ended runs within the operator's limits.
 *
 * Rounds get the room that the other runs leave, so they never push one out. When they need more,
 * the oldest are thinned, and only when all are thin are the oldest removed. The round and the
 * other run that ended last stay, however large they are. */
#pragma once

#include "control/store/run_store.h"

/* A thinned round has at most this many intervals in each direction: minutes, of 15 minutes. */
#define RETENTION_THIN_INTERVALS 15

struct retention_limits {
    uint64_t runs; /* that are no rounds */
    uint64_t rounds;
    uint64_t bytes;
};

/* Thins at most one round, since that is slow. Returns whether there may be more to do. */
bool retention_apply(struct run_store *runs, const struct retention_limits *limits);
