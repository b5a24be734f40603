#include "base/interrupt.h"

#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/nanos.h"

/* Wrappers such as timeout(1) deliver a signal twice, which must not cost the result. */
#define REPEAT_WINDOW (2 * SECOND)

#define SAVING_WINDOW (60 * SECOND)

static _Atomic nanos_t requested_at = NANOS_UNDEFINED;
static _Atomic nanos_t window = REPEAT_WINDOW;
static atomic_bool hung_up;

static void on_signal(int number)
{
    nanos_t first = NANOS_UNDEFINED;
    struct timespec time;

    if (number == SIGHUP)
        hung_up = true;
    clock_gettime(CLOCK_MONOTONIC, &time);
    nanos_t now = nanos_from_timespec(time);
    if (!atomic_compare_exchange_strong(&requested_at, &first, now) && now - first > window)
        _exit(STATUS_INTERRUPTED);
}

static void install(int flags)
{
    static const int optional[] = {SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU, SIGPWR};
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = flags}, before;

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    /* nohup(1) asks for hang-ups to be ignored. */
    for (size_t i = 0; i < sizeof(optional) / sizeof(optional[0]); i++)
        if (sigaction(optional[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN)
            sigaction(optional[i], &action, NULL);
}

void interrupt_install(void)
{
    install(0);
}

void interrupt_set_saving(bool saving)
{
    install(SA_RESTART);
    window = saving ? SAVING_WINDOW : REPEAT_WINDOW;
}

bool interrupt_was_hangup(void)
{
    return hung_up;
}

bool interrupt_requested(void)
{
    return atomic_load_explicit(&requested_at, memory_order_relaxed) != NANOS_UNDEFINED;
}
