/* One run of the daemon. Decisions are taken on struct run; its JSON record is what the API shows
 * and what the state directory holds. */
#pragma once

#include "control/run/job.h"
#include "result/verdict/verdict.h"

#define RUN_FORMAT "ippmeter-run/1"

/*  queued -> running -> finished, stopped or failed
 *    |  ^-------'  a run that repeats is queued again after each round
 *    '-> stopped
 */
enum run_state {
    RUN_UNKNOWN, /* there is no such run, or its record names a state that this version lacks */
    RUN_QUEUED,
    RUN_RUNNING,
    RUN_FINISHED,
    RUN_STOPPED,
    RUN_FAILED,
    RUN_STATE_COUNT,
};

/* A value that may be copied freely. What is absent is NULL or NANOS_UNDEFINED. */
struct run {
    /* The record that the fields were read from. It owns what they point to, and never changes, so
     * a thread that holds a reference needs no lock. NULL if there is no such run. */
    json_t *record;

    const char *id;
    enum run_state state;
    enum procedure procedure;
    const char *description;
    nanos_t created;
    nanos_t due;
    nanos_t started;
    nanos_t ended;
    const char *error;

    json_t *request;      /* the client's pipeline, until the run has ended */
    struct job_plan plan; /* from the request; all zeros if that is invalid */
    bool has_start_time;  /* the request gives "start" */

    json_t *result;       /* a digest; the whole result is stored beside it */
    enum outcome outcome; /* of the result's verdict */
    int64_t result_bytes;
    int64_t disk_bytes; /* of the result and the log of its intervals, compressed */
    bool stored;        /* false while the state directory refuses the run */
    bool has_log;       /* its result is rolled up, and the interval log keeps every interval */
    bool thinned;       /* its intervals were rolled up later, to make room */

    /* If this is one round of a run that repeats. */
    const char *parent;
    int64_t round; /* counts from 1 */

    /* If this run repeats: its rounds that have ended. */
    const char *latest; /* the ID of the last one */
    int64_t rounds;
    int64_t failed_rounds;
    int64_t verdicts[OUTCOME_FAIL + 1];
};

/* How a round, or a run without rounds, came out. */
struct run_ending {
    enum run_state state; /* finished, stopped or failed */
    const json_t *result; /* or NULL */
    const char *error;    /* or NULL */
};

/* What a result says of that. The ending points into it. */
struct run_ending run_ending_of(const json_t *result);

/* An ID as a number, or 0 if the text is NULL or no ID. */
int64_t run_number(const char *id);

/* Whether this is a record that this version can read, of the run with that number. */
bool run_is_record_of(const json_t *record, int64_t number);

static inline bool run_is_active(const struct run *run)
{
    return run->state == RUN_QUEUED || run->state == RUN_RUNNING;
}

/* "queued" for RUN_QUEUED; NULL for RUN_UNKNOWN. */
const char *run_state_name(enum run_state state);

/* Whether the run is queued, and may begin. */
bool run_is_due(const struct run *run, nanos_t now);

/* Adds a round that has ended to the totals of its parent, which then points into the round. */
void run_count_round(struct run *parent, const struct run *round);

/* Takes no new reference to the record. */
struct run run_from_json(const json_t *record);

/* A new record. Members of run->record that this version does not know are kept. */
json_t *run_to_json(const struct run *run);
