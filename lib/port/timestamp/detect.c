#include "port/timestamp/detect.h"

#include <stdlib.h>
#include <string.h>

#include "clock/host.h"
#include "clock/phc.h"
#include "port/dpdk/pci.h"

/* A reading crosses the PCI bus and takes about a microsecond, so the rate needs a long base. */
#define SETTLE (500 * MILLISECOND)
/* The longest that the NIC's write of a completion is taken to need, across the PCI bus. */
#define BUS_WRITE_TIME (2 * MICROSECOND)
/* The year 2006 in nanoseconds, which no counter reaches since its power came on. */
#define TIME_OF_DAY (UINT64_C(1) << 60)

static bool read_clock(void *nic, struct clock_reading *reading)
{
    const struct driver_clock *clock = nic;

    reading->before = host_kernel_now();

    /* mlx5 passes on positive codes too. */
    int code = rte_eth_read_clock(clock->id, &reading->ticks);

    reading->after = host_kernel_now();
    return code == 0;
}

/* With tx_pp, the reading is the scheduler's last completion that has reached the host's memory. */
static bool read_last_step(void *nic, struct clock_reading *reading)
{
    bool read = read_clock(nic, reading);

    reading->before -= BUS_WRITE_TIME;
    return read;
}

/* On ice, rte_eth_read_clock() is absent or gives the host's clock. */
static bool read_timesync(void *nic, struct clock_reading *reading)
{
    const struct driver_clock *clock = nic;
    struct timespec time = {0};

    reading->before = host_kernel_now();

    int code = rte_eth_timesync_read_time(clock->id, &time);

    reading->after = host_kernel_now();
    reading->ticks = (uint64_t)nanos_from_timespec(time);
    return code == 0;
}

/* With tx_pp, rte_eth_read_clock() still has to say whether the scheduler keeps time. */
static bool read_phc(void *nic, struct clock_reading *reading)
{
    const struct driver_clock *clock = nic;

    return (!clock->paced || read_clock(nic, reading)) && phc_read(clock->phc, reading);
}

/* The kernel's PTP clock is that register in real-time mode. Otherwise it is the free counter plus
 * an epoch. */
bool driver_reads_real_time(const struct driver_clock *clock, bool *real_time)
{
    struct clock_reading own, kernels;

    if (!read_clock((void *)clock, &own))
        return false;
    *real_time = own.ticks >= TIME_OF_DAY;
    if (!*real_time && clock->phc >= 0 && phc_read(clock->phc, &kernels))
        *real_time =
            llabs((int64_t)(kernels.ticks - own.ticks)) < kernels.after - own.before + MILLISECOND;
    return true;
}

static bool read_latch(void *nic, uint64_t *ticks)
{
    struct timespec time;

    if (rte_eth_timesync_read_tx_timestamp(((const struct driver_clock *)nic)->id, &time) != 0)
        return false;
    *ticks = (uint64_t)nanos_from_timespec(time);
    return true;
}

void driver_request_stamps(const struct nic_profile *profile, const struct stamp_offer *wanted,
                           struct device_request *request)
{
    /* ice starts its clock only on a port that has the Rx offload, and igc turns that on with it.
     */
    if (wanted->rx || wanted->tx == PROFILE_TX_LATCH ||
        (wanted->tx != PROFILE_TX_NONE && profile->clock == PROFILE_CLOCK_TIMESYNC))
        request->rx_offloads |= RTE_ETH_RX_OFFLOAD_TIMESTAMP;
    if (wanted->tx == PROFILE_TX_SCHEDULED)
        request->tx_offloads |= RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP;
    if (wanted->tx == PROFILE_TX_LATCH && (profile->quirks & QUIRK_LATCH_NEEDS_SCALAR))
        request->tx_offloads |= RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
}

/* The vector and "Scalar Simple" functions ignore the request for a stamp. */
static bool can_arm_latch(const struct device *device)
{
    struct rte_eth_burst_mode mode;

    return !(device->profile.quirks & QUIRK_LATCH_NEEDS_SCALAR) ||
           (rte_eth_tx_burst_mode_get(device->id, 0, &mode) == 0 &&
            strcmp(mode.info, "Scalar") == 0);
}

static void drop_ungranted(const struct device *device, struct stamp_offer *offer)
{
    if (offer->tx == PROFILE_TX_SCHEDULED &&
        !(device->tx_offloads & RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP)) {
        offer->tx = PROFILE_TX_NONE;
        offer->lack = "this model or its firmware cannot send at a given time";
    }
    if (offer->tx == PROFILE_TX_LATCH && !can_arm_latch(device)) {
        offer->tx = PROFILE_TX_NONE;
        offer->lack = "its driver chose a send function that ignores the latch";
    }
    if (offer->rx && !(device->rx_offloads & RTE_ETH_RX_OFFLOAD_TIMESTAMP)) {
        offer->rx = false;
        offer->lack = "its driver does not offer receive stamps, perhaps for lack of firmware";
    }
}

/* Returns why the clock cannot be read, or NULL. */
static const char *choose_reader(const struct ethdev *eth, const char *pci_address,
                                 struct driver_clock *clock, struct nic_calls *calls)
{
    enum profile_clock kind = eth->device.profile.clock;

    calls->read_clock = kind == PROFILE_CLOCK_TIMESYNC ? read_timesync : read_clock;
    if (kind == PROFILE_CLOCK_PARENT) {
        if (clock->phc < 0)
            clock->phc = phc_open(pci_parent_interface(pci_address).text);
        calls->read_clock = read_phc;
        return clock->phc < 0 ? "the clock of its physical function cannot be read from here"
                              : NULL;
    }
    if (clock->mode >= CLOCK_MODE_REAL_TIME && clock->phc >= 0) {
        calls->read_clock = read_phc;
    } else if (clock->paced) {
        calls->read_clock = read_last_step;
        calls->step = eth->device.profile.schedule_step;
    } else if (clock->mode == CLOCK_MODE_REAL_TIME_UNMAPPED) {
        return "its real-time clock can be read only through /dev/ptp*, which cannot be opened; "
               "run as root";
    }
    return NULL;
}

struct stamp_offer driver_offer_stamps(const struct ethdev *eth, struct stamp_offer wanted,
                                       const char *pci_address, struct driver_clock *clock)
{
    const struct device *device = &eth->device;

    wanted.lack = clock->lack;
    drop_ungranted(device, &wanted);
    if (!wanted.rx && wanted.tx == PROFILE_TX_NONE)
        return wanted;
    clock->id = device->id;
    wanted.calls = (struct nic_calls){.read_latch = read_latch, .nic = clock, .settle = SETTLE};
    /* It is never disabled or set again: other ports of the NIC may share the clock. */
    if (!clock->enabled &&
        (device->profile.clock == PROFILE_CLOCK_TIMESYNC || wanted.tx == PROFILE_TX_LATCH) &&
        rte_eth_timesync_enable(device->id) != 0)
        return (struct stamp_offer){.lack = wanted.lack ? wanted.lack
                                                        : "its driver cannot start the clock"};
    clock->enabled = true;

    const char *lack = choose_reader(eth, pci_address, clock, &wanted.calls);

    return lack ? (struct stamp_offer){.lack = lack} : wanted;
}
