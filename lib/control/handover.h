/* Carries a client's change to the control lcore, and its answer back. It holds one at a time. */
#pragma once

#include <jansson.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"

struct handover {
    pthread_mutex_t lock;
    uint64_t ticket; /* of the change that it holds, or held last */
    enum { HANDOVER_FREE, HANDOVER_OFFERED, HANDOVER_TAKEN, HANDOVER_ANSWERED } stage;
    nanos_t offered;
    struct short_text run;
    json_t *change;
    struct error answer; /* STATUS_OK if the change was made */
};

void handover_init(struct handover *handover);
void handover_free(struct handover *handover);

/* Returns a ticket, or 0 while another change is there. */
uint64_t handover_offer(struct handover *handover, const char *run_id, json_t *change, nanos_t now);

/* True once there is an answer, which frees the place. */
bool handover_collect(struct handover *handover, uint64_t ticket, struct error *answer);

/* False if it is too late: the control lcore has the change. */
bool handover_withdraw(struct handover *handover, uint64_t ticket);

/* For the control lcore: a new reference to the change that waits for this run, or NULL. It must
 * answer each that it takes. */
json_t *handover_take(struct handover *handover, const char *run_id);
void handover_answer(struct handover *handover, const struct error *refusal);
