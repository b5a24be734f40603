/* The intervals of each round, in the database from the moment that they close. They let a result
 * be made after a kill, and they stay beside a result that has had to roll them up.
 *
 * The log of a round is lines of JSON. A line opens an entry of `streams`, as {"entry", "context"},
 * or is the data of an "interval" event of the API. A row holds the lines of one moment. */
#pragma once

#include <stdio.h>
#include <sys/queue.h>

#include "base/nanos.h"
#include "control/store/database.h"

/* How much memory the rows that a full disk has refused may take. */
#define INTERVAL_LOG_MAX_WAITING_BYTES (64 << 20)

struct round_key {
    int64_t run; /* of a run with rounds, its own ID and not the round's */
    int64_t round;
};

/* Begins with interval_log_init(). One thread writes. */
struct interval_log {
    struct database *database;
    STAILQ_HEAD(, interval_row) waiting; /* oldest first */
    size_t waiting_bytes;
    struct interval_row *open; /* takes lines, until interval_log_flush() */
    uint64_t dropped;          /* intervals, since the last write that succeeded */
};

void interval_log_init(struct interval_log *log, struct database *database);
void interval_log_free(struct interval_log *log);

/* start is the interval's, or NANOS_UNDEFINED for a line that opens an entry. */
void interval_log_add(struct interval_log *log, struct round_key key, nanos_t start,
                      const char *line);

/* What cannot be written waits for the next call. */
int interval_log_flush(struct interval_log *log, struct error *err);

/* Drops the round's rows that are still waiting. */
void interval_log_forget(struct interval_log *log, struct round_key key);

/* The functions below are for any thread. */

/* Within a transaction. */
void interval_log_delete(struct database *database, struct round_key key);

struct interval_log_size {
    int64_t intervals;
    int64_t bytes;
};

struct interval_log_size interval_log_size(struct database *database, struct round_key key);

/* The highest round of the run that has a log, or 0. */
int64_t interval_log_last_round(struct database *database, int64_t run);

/* Begins with `after` at 0. */
struct interval_cursor {
    struct round_key key;
    nanos_t from; /* rows are skipped that hold no interval with from <= start < until */
    nanos_t until;
    int64_t after;
    unsigned damaged; /* rows that could not be read */
};

/* The lines of the next row, as a list. NULL after the last. */
json_t *interval_log_next(struct database *database, struct interval_cursor *cursor);
