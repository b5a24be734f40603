#include "control/handover.h"

#include <stdio.h>
#include <string.h>

/* A client that has hung up never collects its answer. */
#define ABANDONED (6 * SECOND)

void handover_init(struct handover *handover)
{
    *handover = (struct handover){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void handover_free(struct handover *handover)
{
    json_decref(handover->change);
}

uint64_t handover_offer(struct handover *handover, const char *run_id, json_t *change, nanos_t now)
{
    uint64_t ticket = 0;

    pthread_mutex_lock(&handover->lock);
    if (handover->stage == HANDOVER_FREE ||
        (handover->stage != HANDOVER_TAKEN && now - handover->offered > ABANDONED)) {
        json_decref(handover->change);
        handover->change = json_incref(change);
        handover->stage = HANDOVER_OFFERED;
        handover->offered = now;
        snprintf(handover->run.text, sizeof(handover->run.text), "%s", run_id);
        ticket = ++handover->ticket;
    }
    pthread_mutex_unlock(&handover->lock);
    return ticket;
}

bool handover_collect(struct handover *handover, uint64_t ticket, struct error *answer)
{
    pthread_mutex_lock(&handover->lock);

    bool answered = handover->ticket == ticket && handover->stage == HANDOVER_ANSWERED;
    if (answered) {
        *answer = handover->answer;
        handover->stage = HANDOVER_FREE;
    }
    pthread_mutex_unlock(&handover->lock);
    return answered;
}

bool handover_withdraw(struct handover *handover, uint64_t ticket)
{
    pthread_mutex_lock(&handover->lock);
    if (handover->ticket == ticket && handover->stage == HANDOVER_OFFERED)
        handover->stage = HANDOVER_FREE;

    bool withdrawn = handover->ticket != ticket || handover->stage == HANDOVER_FREE;
    pthread_mutex_unlock(&handover->lock);
    return withdrawn;
}

json_t *handover_take(struct handover *handover, const char *run_id)
{
    json_t *change = NULL;

    pthread_mutex_lock(&handover->lock);
    if (handover->stage == HANDOVER_OFFERED && strcmp(handover->run.text, run_id) == 0) {
        handover->stage = HANDOVER_TAKEN;
        change = json_incref(handover->change);
    }
    pthread_mutex_unlock(&handover->lock);
    return change;
}

void handover_answer(struct handover *handover, const struct error *refusal)
{
    pthread_mutex_lock(&handover->lock);
    handover->answer = refusal ? *refusal : (struct error){.status = STATUS_OK};
    handover->stage = HANDOVER_ANSWERED;
    pthread_mutex_unlock(&handover->lock);
}
