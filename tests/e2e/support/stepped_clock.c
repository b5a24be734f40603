/* Preloaded, it puts one process's system clock back by an hour once the file $STEPPED exists. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time)
{
    static int (*_Atomic real)(clockid_t, struct timespec *);
    const char *flag = getenv("STEPPED");

    if (!real)
        real = dlsym(RTLD_NEXT, "clock_gettime");

    int status = real(clock, time);
    if ((clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) && flag &&
        access(flag, F_OK) == 0)
        time->tv_sec -= 3600;
    return status;
}
