#include "port/sim/account.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define MOST_EVENTS ((size_t)1 << 22)

int sim_account_open(struct sim_account *account, struct error *err)
{
    const char *path = getenv(SIM_ACCOUNT_VARIABLE);

    if (!path || !*path)
        return 0;

    void *memory = mmap(NULL, MOST_EVENTS * sizeof *account->events, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (memory == MAP_FAILED)
        return error_no_memory(err);
    account->events = memory;
    return 0;
}

void sim_account_add(struct sim_account *account, struct sim_event event)
{
    size_t at = atomic_fetch_add_explicit(&account->count, 1, memory_order_relaxed);

    if (at < MOST_EVENTS)
        account->events[at] = event;
}

/* Returns why it failed, or NULL. */
static const char *write_events(const struct sim_account *account, const char *path)
{
    size_t count = account->count;

    if (count > MOST_EVENTS)
        return "too many packets; send at most a million";

    FILE *file = fopen(path, "we");

    if (!file)
        return strerror(errno);

    bool written = fwrite(account->events, sizeof *account->events, count, file) == count;

    return fclose(file) == 0 && written ? NULL : strerror(errno);
}

void sim_account_close(struct sim_account *account)
{
    const char *path = getenv(SIM_ACCOUNT_VARIABLE);

    if (!account->events)
        return;

    const char *failure = path ? write_events(account, path) : NULL;

    if (failure)
        fprintf(stderr, "ippmeter: warning: %s: cannot write %s: %s\n", SIM_ACCOUNT_VARIABLE, path,
                failure);
    munmap(account->events, MOST_EVENTS * sizeof *account->events);
    account->events = NULL;
}
