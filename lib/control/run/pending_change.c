#include "control/run/pending_change.h"

#include <stdio.h>
#include <string.h>

/* A client that has hung up never collects its answer, so an older change may be replaced. */
#define ABANDONED_AFTER (6 * SECOND)

uint64_t pending_change_offer(struct pending_change *pending, const char *run_id, json_t *change,
                              nanos_t now)
{
    uint64_t ticket = 0;

    pthread_mutex_lock(&pending->lock);
    if (pending->stage == CHANGE_FREE ||
        (pending->stage != CHANGE_TAKEN && now - pending->offered > ABANDONED_AFTER)) {
        json_decref(pending->change);
        pending->change = json_incref(change);
        pending->stage = CHANGE_OFFERED;
        pending->offered = now;
        snprintf(pending->run.text, sizeof(pending->run.text), "%s", run_id);
        ticket = ++pending->ticket;
    }
    pthread_mutex_unlock(&pending->lock);
    return ticket;
}

bool pending_change_collect(struct pending_change *pending, uint64_t ticket, struct error *answer)
{
    pthread_mutex_lock(&pending->lock);

    bool answered = pending->ticket == ticket && pending->stage == CHANGE_ANSWERED;
    if (answered) {
        *answer = pending->answer;
        pending->stage = CHANGE_FREE;
    }
    pthread_mutex_unlock(&pending->lock);
    return answered;
}

bool pending_change_withdraw(struct pending_change *pending, uint64_t ticket)
{
    pthread_mutex_lock(&pending->lock);
    if (pending->ticket == ticket && pending->stage == CHANGE_OFFERED)
        pending->stage = CHANGE_FREE;

    bool withdrawn = pending->ticket != ticket || pending->stage == CHANGE_FREE;
    pthread_mutex_unlock(&pending->lock);
    return withdrawn;
}

json_t *pending_change_take(struct pending_change *pending, const char *run_id)
{
    json_t *change = NULL;

    pthread_mutex_lock(&pending->lock);
    if (pending->stage == CHANGE_OFFERED && strcmp(pending->run.text, run_id) == 0) {
        pending->stage = CHANGE_TAKEN;
        change = json_incref(pending->change);
    }
    pthread_mutex_unlock(&pending->lock);
    return change;
}

void pending_change_answer(struct pending_change *pending, const struct error *refusal)
{
    pthread_mutex_lock(&pending->lock);
    pending->answer = refusal ? *refusal : (struct error){.status = STATUS_OK};
    pending->stage = CHANGE_ANSWERED;
    pthread_mutex_unlock(&pending->lock);
}
