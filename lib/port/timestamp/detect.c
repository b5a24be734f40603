#include "port/timestamp/detect.h"

#include <string.h>

#include "clock/host.h"
#include "clock/phc.h"
#include "port/dpdk/pci.h"

/* A reading crosses the PCI bus and takes about a microsecond, so the rate needs a long base. */
#define SETTLE (500 * MILLISECOND)

static bool read_clock(void *nic, struct clock_reading *reading)
{
    const struct driver_clock *clock = nic;

    reading->before = host_kernel_now();

    /* mlx5 passes on positive codes too. */
    int code = rte_eth_read_clock(clock->id, &reading->ticks);

    reading->after = host_kernel_now();
    return code == 0;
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

static bool read_parent(void *nic, struct clock_reading *reading)
{
    return phc_read(((const struct driver_clock *)nic)->phc, reading);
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
    /* ice starts its clock only on a port that has the Rx offload. */
    if (wanted->rx || wanted->tx == PROFILE_TX_LATCH)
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

struct stamp_offer driver_offer_stamps(const struct ethdev *eth, struct stamp_offer wanted,
                                       const char *pci_address, struct driver_clock *clock)
{
    const struct device *device = &eth->device;
    enum profile_clock kind = device->profile.clock;

    drop_ungranted(device, &wanted);
    if (!wanted.rx && wanted.tx == PROFILE_TX_NONE)
        return wanted;
    clock->id = device->id;
    wanted.calls = (struct nic_calls){
        .read_clock = kind == PROFILE_CLOCK_TIMESYNC ? read_timesync : read_clock,
        .read_latch = read_latch,
        .nic = clock,
        .settle = SETTLE,
        .step = eth->schedule_step > 1 ? eth->schedule_step : 0,
    };
    /* It is never disabled again: other ports of the NIC may share the clock. */
    if ((kind == PROFILE_CLOCK_TIMESYNC || wanted.tx == PROFILE_TX_LATCH) &&
        rte_eth_timesync_enable(device->id) != 0)
        return (struct stamp_offer){.lack = wanted.lack ? wanted.lack
                                                        : "its driver cannot start the clock"};
    if (kind == PROFILE_CLOCK_PARENT) {
        clock->phc = phc_open(pci_parent_interface(pci_address).text);
        wanted.calls.read_clock = read_parent;
        if (clock->phc < 0)
            return (struct stamp_offer){
                .lack = "the clock of its physical function cannot be read from here"};
    }
    return wanted;
}
