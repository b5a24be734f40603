/* Carries a PATCH from the HTTP thread to the control lcore, and the answer back, one at a time:
 *
 *     FREE -offer-> OFFERED -take-> TAKEN -answer-> ANSWERED -collect-> FREE
 *                      '-withdraw-> FREE
 */
#pragma once

#include <jansson.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"

/* Begins as all zeros, with its lock initialised. Its owner releases the last change. */
struct pending_change {
    pthread_mutex_t lock;
    uint64_t ticket; /* of the change that it holds, or held last */
    enum { CHANGE_FREE, CHANGE_OFFERED, CHANGE_TAKEN, CHANGE_ANSWERED } stage;
    nanos_t offered;
    struct short_text run;
    json_t *change;
    struct error answer; /* STATUS_OK if the change was made */
};

/* Returns a ticket, or 0 while another change is there. */
uint64_t pending_change_offer(struct pending_change *pending, const char *run_id, json_t *change,
                              nanos_t now);

/* True once there is an answer, which makes room for the next change. */
bool pending_change_collect(struct pending_change *pending, uint64_t ticket, struct error *answer);

/* False if it is too late: the control lcore has the change. */
bool pending_change_withdraw(struct pending_change *pending, uint64_t ticket);

/* For the control lcore: a new reference to the change that waits for this run, or NULL. It must
 * answer each that it takes. */
json_t *pending_change_take(struct pending_change *pending, const char *run_id);
void pending_change_answer(struct pending_change *pending, const struct error *refusal);
