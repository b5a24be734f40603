#include "clock/sync.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/timex.h>
#include <unistd.h>

#include "clock/host.h"
#include "clock/phc.h"
#include "clock/ptp4l.h"

/* The kernel's maxerror stops growing here, where it gives the clock up for unsynchronised. */
#define KERNEL_ERROR_LIMIT_US 16000000

static struct clock_sync kernel_state(void)
{
    struct clock_sync sync = {
        .offset = NANOS_UNDEFINED,
        .uncertainty = NANOS_UNDEFINED,
        .tai_less_utc = NANOS_UNDEFINED,
    };
    struct timex state = {.modes = 0};

    if (adjtimex(&state) < 0)
        return sync;
    if (state.tai > 0)
        sync.tai_less_utc = state.tai * SECOND;
    if ((state.status & (STA_UNSYNC | STA_CLOCKERR)) || state.maxerror >= KERNEL_ERROR_LIMIT_US)
        return sync;
    sync.synchronized = true;
    sync.source = "ntp";
    /* The kernel adds 500 us to maxerror once a second, so it may be up to that much behind. */
    sync.uncertainty =
        ((state.maxerror > state.esterror ? state.maxerror : state.esterror) + 500) * MICROSECOND;
    /* It is the correction still to be made. chrony steers without the kernel's loop, and leaves
     * a zero here that means nothing. */
    if ((state.status & STA_PLL) && state.offset != 0)
        sync.offset = -state.offset * (state.status & STA_NANO ? 1 : MICROSECOND);
    return sync;
}

/* ptp4l's figures are for the clock that it steers. Whether phc2sys makes the system clock follow
 * a NIC's is measured here, not assumed. */
static bool system_less_nic(const struct ptp4l_state *ptp, nanos_t *offset, nanos_t *error)
{
    struct clock_reading reading;
    int phc = phc_open(ptp->interface);

    if (phc < 0)
        return false;
    bool known = phc_read(phc, &reading);

    close(phc);
    if (!known)
        return false;
    *error = (reading.after - reading.before + 1) / 2;
    *offset = reading.before + *error + host_clock_step() - (nanos_t)reading.ticks +
              (ptp->uses_tai ? ptp->tai_less_utc : 0);
    return true;
}

static const char *ptp4l_socket(void)
{
    const char *path = getenv("IPPMETER_PTP_SOCKET");

    return path ? path : "/var/run/ptp4l";
}

bool clock_sync_has_ptp4l(void)
{
    return access(ptp4l_socket(), F_OK) == 0;
}

/* From linuxptp 4.0 on, a second socket answers the same questions, and needs no root. */
static bool ask_ptp4l(struct ptp4l_state *ptp)
{
    const char *path = ptp4l_socket();
    char read_only[PATH_MAX];

    snprintf(read_only, sizeof read_only, "%sro", path);
    return path[0] && ptp4l_query(access(path, W_OK) == 0 ? path : read_only, ptp);
}

static void consult_linuxptp(struct clock_sync *sync)
{
    struct ptp4l_state ptp;
    nanos_t offset = 0, error = 0;

    if (!ask_ptp4l(&ptp))
        return;
    if (ptp.tai_less_utc_sure)
        sync->tai_less_utc = ptp.tai_less_utc;
    if (ptp.steers_nic && !system_less_nic(&ptp, &offset, &error))
        return;
    offset += ptp.offset;
    /* PTP cannot see asymmetry. At worst, the whole round trip lies in one direction. */
    nanos_t uncertainty = llabs(offset) + error + llabs(ptp.path_delay);

    /* A system clock that nothing steers, and that is far from the NIC's, does not follow PTP. */
    if (!sync->synchronized && llabs(offset) > MILLISECOND) {
        sync->offset = offset;
        return;
    }
    sync->synchronized = true;
    sync->source = "linuxptp";
    sync->offset = offset;
    sync->uncertainty = uncertainty;
}

struct clock_sync clock_sync_query(nanos_t user_error)
{
    struct clock_sync sync = kernel_state();

    if (user_error == NANOS_UNDEFINED) {
        consult_linuxptp(&sync);
        return sync;
    }
    sync.synchronized = true;
    sync.source = "user";
    sync.offset = NANOS_UNDEFINED;
    sync.uncertainty = user_error;
    return sync;
}
