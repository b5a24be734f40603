#include "control/run/pending_change.h"

#include <stdio.h>
#include <string.h>

/* A client that has hung up never collects its answer. */
#define ABANDONED (6 * SECOND)

void pending_change_init(struct pending_change *pending_change)
{
    *pending_change = (struct pending_change){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void pending_change_free(struct pending_change *pending_change)
{
    json_decref(pending_change->change);
}

uint64_t pending_change_offer(struct pending_change *pending_change, const char *run_id,
                              json_t *change, nanos_t now)
{
    uint64_t ticket = 0;

    pthread_mutex_lock(&pending_change->lock);
    if (pending_change->stage == CHANGE_FREE ||
        (pending_change->stage != CHANGE_TAKEN && now - pending_change->offered > ABANDONED)) {
        json_decref(pending_change->change);
        pending_change->change = json_incref(change);
        pending_change->stage = CHANGE_OFFERED;
        pending_change->offered = now;
        snprintf(pending_change->run.text, sizeof(pending_change->run.text), "%s", run_id);
        ticket = ++pending_change->ticket;
    }
    pthread_mutex_unlock(&pending_change->lock);
    return ticket;
}

bool pending_change_collect(struct pending_change *pending_change, uint64_t ticket,
                            struct error *answer)
{
    pthread_mutex_lock(&pending_change->lock);

    bool answered = pending_change->ticket == ticket && pending_change->stage == CHANGE_ANSWERED;
    if (answered) {
        *answer = pending_change->answer;
        pending_change->stage = CHANGE_FREE;
    }
    pthread_mutex_unlock(&pending_change->lock);
    return answered;
}

bool pending_change_withdraw(struct pending_change *pending_change, uint64_t ticket)
{
    pthread_mutex_lock(&pending_change->lock);
    if (pending_change->ticket == ticket && pending_change->stage == CHANGE_OFFERED)
        pending_change->stage = CHANGE_FREE;

    bool withdrawn = pending_change->ticket != ticket || pending_change->stage == CHANGE_FREE;
    pthread_mutex_unlock(&pending_change->lock);
    return withdrawn;
}

json_t *pending_change_take(struct pending_change *pending_change, const char *run_id)
{
    json_t *change = NULL;

    pthread_mutex_lock(&pending_change->lock);
    if (pending_change->stage == CHANGE_OFFERED && strcmp(pending_change->run.text, run_id) == 0) {
        pending_change->stage = CHANGE_TAKEN;
        change = json_incref(pending_change->change);
    }
    pthread_mutex_unlock(&pending_change->lock);
    return change;
}

void pending_change_answer(struct pending_change *pending_change, const struct error *refusal)
{
    pthread_mutex_lock(&pending_change->lock);
    pending_change->answer = refusal ? *refusal : (struct error){.status = STATUS_OK};
    pending_change->stage = CHANGE_ANSWERED;
    pthread_mutex_unlock(&pending_change->lock);
}
