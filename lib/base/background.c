#include "base/background.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/resource.h>
#include <unistd.h>

/* The thread may share a CPU with a stats lcore, which must have priority: if that falls behind,
 * the workers are held back. */
#define NICENESS 5

struct background_task {
    STAILQ_ENTRY(background_task) link;
    void (*run)(void *arg);
    void *arg;
};

struct background {
    struct background_config config;
    bool urgent;
    pthread_t thread;
    _Atomic uint64_t done;

    pthread_mutex_t lock; /* never held during a task */
    pthread_cond_t changed;
    STAILQ_HEAD(, background_task) tasks;
    uint64_t posted;
    bool stopping;
};

static nanos_t monotonic_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return nanos_from_timespec(now);
}

/* NULL at the deadline, or if there is nothing left and *stopping. */
static struct background_task *next_task(struct background *background, nanos_t deadline,
                                         bool *stopping)
{
    struct timespec until = {deadline / SECOND, deadline % SECOND};

    pthread_mutex_lock(&background->lock);
    while (STAILQ_EMPTY(&background->tasks) && !background->stopping &&
           pthread_cond_timedwait(&background->changed, &background->lock, &until) == 0)
        ;

    struct background_task *task = STAILQ_FIRST(&background->tasks);
    if (task)
        STAILQ_REMOVE_HEAD(&background->tasks, link);
    *stopping = background->stopping && !task;
    pthread_mutex_unlock(&background->lock);
    return task;
}

static void *work(void *arg)
{
    struct background *background = arg;
    const struct background_config *config = &background->config;
    nanos_t period = config->tick ? config->period : 3600 * SECOND, due = monotonic_now() + period;

    pthread_setname_np(pthread_self(), config->name);
    if (!background->urgent)
        setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, 0) + NICENESS);
    for (bool stopping = false; !stopping;) {
        struct background_task *task = next_task(background, due, &stopping);

        if (task) {
            task->run(task->arg);
            free(task);
            atomic_fetch_add(&background->done, 1);
        }
        if (stopping || monotonic_now() < due)
            continue;
        if (config->tick)
            config->tick(config->arg);
        due = monotonic_now() + period;
    }
    return NULL;
}

static struct background *start(const struct background_config *config, bool urgent,
                                struct error *err)
{
    struct background *background = calloc(1, sizeof(*background));
    pthread_condattr_t attributes;
    sigset_t all, before;

    if (!background) {
        error_no_memory(err);
        return NULL;
    }
    background->config = *config;
    background->urgent = urgent;
    STAILQ_INIT(&background->tasks);
    pthread_mutex_init(&background->lock, NULL);
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&background->changed, &attributes);

    /* The thread inherits the mask, so no signal ever cuts one of its writes short. */
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int failure = pthread_create(&background->thread, NULL, work, background);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!failure)
        return background;
    free(background);
    error_set(err, STATUS_CANNOT_MEASURE, "cannot start a thread: %s", strerror(failure));
    return NULL;
}

struct background *background_start(const struct background_config *config, struct error *err)
{
    return start(config, false, err);
}

struct background *background_start_urgent(const char *name, struct error *err)
{
    return start(&(struct background_config){.name = name}, true, err);
}

void background_stop(struct background *background)
{
    if (!background)
        return;
    pthread_mutex_lock(&background->lock);
    background->stopping = true;
    pthread_cond_signal(&background->changed);
    pthread_mutex_unlock(&background->lock);
    pthread_join(background->thread, NULL);
    free(background);
}

uint64_t background_post(struct background *background, void (*task)(void *arg), void *arg)
{
    struct background_task *posted;

    while (!(posted = malloc(sizeof(*posted))))
        nanos_sleep(MILLISECOND);
    *posted = (struct background_task){.run = task, .arg = arg};
    pthread_mutex_lock(&background->lock);
    STAILQ_INSERT_TAIL(&background->tasks, posted, link);
    uint64_t ticket = ++background->posted;
    pthread_cond_signal(&background->changed);
    pthread_mutex_unlock(&background->lock);
    return ticket;
}

bool background_has_done(struct background *background, uint64_t ticket)
{
    return atomic_load(&background->done) >= ticket;
}
