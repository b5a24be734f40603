#include "clock/phc.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/ptp_clock.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "clock/host.h"

#define SAMPLES 5

int phc_open(const char *interface)
{
    struct ethtool_ts_info info = {.cmd = ETHTOOL_GET_TS_INFO, .phc_index = -1};
    struct ifreq request = {.ifr_data = (void *)&info};
    char path[32];
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -1;
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface);
    int result = ioctl(fd, SIOCETHTOOL, &request);

    close(fd);
    if (result != 0 || info.phc_index < 0) {
        errno = ENODEV;
        return -1;
    }
    snprintf(path, sizeof path, "/dev/ptp%d", info.phc_index);
    return open(path, O_RDONLY | O_CLOEXEC);
}

static nanos_t nanos_from_ptp(const struct ptp_clock_time *time)
{
    return time->sec * SECOND + time->nsec;
}

/* times holds the system clock, the NIC's and the system clock again. */
static void keep_narrowest(const struct ptp_clock_time *times, nanos_t step, bool first,
                           struct clock_reading *best)
{
    struct clock_reading reading = {
        .before = nanos_from_ptp(&times[0]) - step,
        .ticks = (uint64_t)nanos_from_ptp(&times[1]),
        .after = nanos_from_ptp(&times[2]) - step,
    };

    if (first || reading.after - reading.before < best->after - best->before)
        *best = reading;
}

bool phc_read(int phc, struct clock_reading *reading)
{
    /* The extended call brackets only the read of the register, but not every driver has it. */
    struct ptp_sys_offset_extended extended = {.n_samples = SAMPLES};
    struct ptp_sys_offset plain = {.n_samples = SAMPLES};
    nanos_t step = host_clock_step();
    bool is_extended = ioctl(phc, PTP_SYS_OFFSET_EXTENDED, &extended) == 0;

    if (!is_extended && ioctl(phc, PTP_SYS_OFFSET, &plain) != 0)
        return false;
    for (size_t i = 0; i < SAMPLES; i++)
        keep_narrowest(is_extended ? extended.ts[i] : &plain.ts[2 * i], step, i == 0, reading);
    return host_clock_step() == step;
}
