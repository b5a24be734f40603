#include "base/interrupt.h"

#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/nanos.h"

/* Wrappers such as timeout(1) deliver a signal twice, which must not cost the result. */
#define REPEAT_WINDOW (2 * SECOND)

static _Atomic nanos_t requested_at = NANOS_UNDEFINED;

static void on_signal(int number)
{
    nanos_t first = NANOS_UNDEFINED;
    struct timespec time;

    (void)number;
    clock_gettime(CLOCK_MONOTONIC, &time);
    nanos_t now = nanos_from_timespec(time);
    if (!atomic_compare_exchange_strong(&requested_at, &first, now) && now - first > REPEAT_WINDOW)
        _exit(STATUS_INTERRUPTED);
}

void interrupt_install(void)
{
    struct sigaction action = {.sa_handler = on_signal}, hangup;

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    /* nohup(1) asks for hang-ups to be ignored. */
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &action, NULL);
}

bool interrupt_requested(void)
{
    return atomic_load_explicit(&requested_at, memory_order_relaxed) != NANOS_UNDEFINED;
}
