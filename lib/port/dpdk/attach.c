#include "port/dpdk/attach.h"

#include <string.h>

#include "clock/phc.h"
#include "packet/frame.h"
#include "port/dpdk/pci.h"
#include "port/eal/dpdk_log.h"

/* igc keeps one flag for the process, and gives launch times to every port that starts after it is
 * set. */
static bool shared_scheduler_is_on;

static bool find_device(const char *name, uint16_t *id)
{
    struct rte_dev_iterator iterator;

    if (rte_eth_dev_get_port_by_name(name, id) == 0)
        return true;
    /* A NIC with several ports at one address gives them longer names. */
    if (rte_eth_iterator_init(&iterator, name))
        return false;
    *id = rte_eth_iterator_next(&iterator);
    if (*id == RTE_MAX_ETHPORTS)
        return false;
    rte_eth_iterator_cleanup(&iterator);
    return true;
}

static int probe(struct device *device, const struct port_name *name, struct error *err)
{
    bool pci = name->kind == PORT_PCI;

    dpdk_log_begin();

    int code = rte_eal_hotplug_add(pci ? "pci" : "vdev", name->device, name->arguments);

    device->attached = code == 0 && find_device(name->device, &device->id);
    dpdk_log_end();
    if (device->attached)
        return 0;
    if (code == -EEXIST)
        return error_set(err, STATUS_BAD_INPUT, "it is already open; name each port once");
    if (name->kind == PORT_VIRTUAL)
        return error_set(err, STATUS_BAD_INPUT,
                         "DPDK cannot make this device (%s); check its name and arguments, and "
                         "that its driver is installed",
                         dpdk_log_reason(code));
    return error_set(err, STATUS_CANNOT_MEASURE, "DPDK cannot drive it (%s); %s",
                     dpdk_log_reason(code ? code : ENODEV),
                     pci ? "`ippmeter doctor` checks the host, and --verbose shows DPDK's log"
                         : "AF_XDP needs root and DPDK's af_xdp driver; or leave out xdp:");
}

static bool can_schedule(const struct device *device)
{
    struct rte_eth_dev_info limits;

    return rte_eth_dev_info_get(device->id, &limits) == 0 &&
           (limits.tx_offload_capa & RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP);
}

int attach_virtual(struct device *device, struct port_name *name, struct error *err)
{
    if (profile_find(name->device, &device->profile, err))
        return -1;
    port_name_add_arguments(name, device->profile.devargs);
    return probe(device, name, err);
}

static int probe_again(struct device *device, const struct port_name *name, struct error *err)
{
    device_close(device);
    return probe(device, name, err);
}

static struct port_name with_scheduler(const struct device *device, const struct port_name *name)
{
    struct port_name scheduling = *name;

    port_name_add_arguments(&scheduling, device->profile.schedule_devargs);
    return scheduling;
}

/* With tx_pp, mlx5 reads whichever clock stamps, and decodes it as seconds and nanoseconds. So it
 * shows the real-time clock if that is on, and otherwise a value that falls back every 2^32 ticks.
 */
static enum clock_mode mode_under_scheduler(struct device *device, const struct port_name *name,
                                            struct driver_clock *clock)
{
    struct device_request request = {.queues = 1,
                                     .max_frame = RTE_ETHER_MIN_LEN,
                                     .tx_offloads = RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP};
    struct port_name scheduling = with_scheduler(device, name);
    struct port_info info = {0};
    struct error ignored;
    bool real_time;

    if (probe_again(device, &scheduling, &ignored) || !can_schedule(device) ||
        device_start(device, &request, &info, &ignored))
        return CLOCK_MODE_UNKNOWN;
    clock->id = device->id;
    if (!driver_reads_real_time(clock, &real_time))
        return CLOCK_MODE_UNKNOWN;
    return real_time ? CLOCK_MODE_REAL_TIME_UNMAPPED : CLOCK_MODE_FREE_RUNNING;
}

/* Without tx_pp, mlx5 reads the real-time clock only where it may map the NIC's registers, and
 * otherwise silently the free counter. */
static int find_clock_mode(struct device *device, const struct port_name *name,
                           struct driver_clock *clock, struct error *err)
{
    bool real_time;

    clock->id = device->id;
    clock->phc = phc_open(pci_interface(name->device).text);
    if (driver_reads_real_time(clock, &real_time) && real_time) {
        clock->mode = CLOCK_MODE_REAL_TIME;
        return 0;
    }
    clock->mode = mode_under_scheduler(device, name, clock);
    return probe_again(device, name, err);
}

static void forgo_scheduler(struct device *device, struct driver_clock *clock, const char *why)
{
    device->profile.tx_stamps = PROFILE_TX_NONE;
    clock->lack = why;
}

/* For a profile with schedule_devargs. Newer models schedule by themselves, and the arguments would
 * only make them coarser. */
static int enable_scheduler(struct ethdev *eth, const struct port_name *name,
                            struct driver_clock *clock, struct error *err)
{
    struct device *device = &eth->device;
    struct port_name scheduling = with_scheduler(device, name);
    bool two_clocks = device->profile.quirks & QUIRK_TWO_CLOCKS;

    if (!port_name_has_arguments(&scheduling, device->profile.schedule_devargs))
        return error_set(err, STATUS_BAD_INPUT,
                         "its arguments contradict %s, on which the send times depend; leave that "
                         "out, or change it with schedule_step in a profile of your own",
                         device->profile.schedule_devargs);
    if (can_schedule(device) && two_clocks && clock->mode == CLOCK_MODE_UNKNOWN) {
        forgo_scheduler(device, clock,
                        "its driver does not show on which of its two clocks it sends; boot with "
                        "iomem=relaxed and REAL_TIME_CLOCK_ENABLE=1 in its firmware");
    } else if (!can_schedule(device) && clock->mode == CLOCK_MODE_FREE_RUNNING) {
        forgo_scheduler(device, clock,
                        "to send at a given time, its firmware needs REAL_TIME_CLOCK_ENABLE=1 and "
                        "ACCURATE_TX_SCHEDULER=1; set them with mlxconfig");
    } else if (!can_schedule(device) && (!two_clocks || clock->mode != CLOCK_MODE_UNKNOWN)) {
        clock->paced = probe_again(device, &scheduling, err) == 0 && can_schedule(device);
        if (!clock->paced)
            return probe_again(device, name, err);
    }
    if (clock->paced)
        eth->schedule_step = device->profile.schedule_step;
    return 0;
}

static int share_scheduler(struct ethdev *eth, const struct port_config *config,
                           bool *must_schedule, struct error *err)
{

    struct port_config sending = {.sends_tests = true, .timestamps = config->timestamps};

    *must_schedule = shared_scheduler_is_on;
    if (shared_scheduler_is_on && ethdev_wanted_stamps(eth, &sending).tx != PROFILE_TX_SCHEDULED)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "its driver keeps launch times on once a test has used them, which rules "
                         "out software stamps and long frames; restart ippmeter");
    shared_scheduler_is_on |=
        ethdev_wanted_stamps(eth, config).tx == PROFILE_TX_SCHEDULED && can_schedule(&eth->device);
    return 0;
}

static void fit_profile(struct device *device, const struct port_config *config,
                        struct driver_clock *clock)
{
    struct nic_profile *profile = &device->profile;

    if (profile_stamps_need_newer_dpdk(profile)) {
        profile->clock = PROFILE_CLOCK_NONE;
        if (config->timestamps == TIMESTAMPS_HARDWARE)
            clock->lack = "its driver has them only in a newer DPDK";
        return;
    }
    if ((profile->quirks & QUIRK_SCHEDULES_IF_OFFERED) && can_schedule(device))
        profile->tx_stamps = PROFILE_TX_SCHEDULED;
    /* A reflector may be sent frames of any length. */
    unsigned longest =
        config->max_frame || shared_scheduler_is_on ? config->max_frame : DEVICE_MAX_FRAME;

    if (profile->schedule_max_frame && config->timestamps != TIMESTAMPS_SOFTWARE &&
        longest + 2 * TAG_SIZE > profile->schedule_max_frame)
        forgo_scheduler(device, clock,
                        "frames this long are possible, and it cannot send them at a given time");
}

/* The profile is known only once a driver has taken the NIC, and its arguments need a new start. */
int attach_nic(struct ethdev *eth, struct port_name *name, const struct port_config *config,
               struct driver_clock *clock, bool *must_schedule, struct error *err)
{
    struct device *device = &eth->device;
    const struct nic_profile *profile = &device->profile;
    struct rte_eth_dev_info limits = {.driver_name = ""};

    device->attached = find_device(name->device, &device->id);
    if (!device->attached && probe(device, name, err))
        return -1;
    if (rte_eth_dev_info_get(device->id, &limits) != 0)
        return error_set(err, STATUS_CANNOT_MEASURE, "its driver does not describe it");
    if (profile_find(limits.driver_name, &device->profile, err))
        return -1;
    port_name_add_arguments(name, profile->devargs);
    if (profile->devargs[0] && probe_again(device, name, err))
        return -1;
    eth->port.info.has_wire = true;
    fit_profile(device, config, clock);
    if ((profile->quirks & QUIRK_SCHEDULER_IS_SHARED) &&
        share_scheduler(eth, config, must_schedule, err))
        return -1;

    struct stamp_offer wanted = ethdev_wanted_stamps(eth, config);

    if (!wanted.rx && wanted.tx == PROFILE_TX_NONE)
        return 0;
    if ((profile->quirks & QUIRK_TWO_CLOCKS) && find_clock_mode(device, name, clock, err))
        return -1;
    clock->paced =
        profile->schedule_devargs[0] && port_name_has_arguments(name, profile->schedule_devargs);
    if (clock->paced && clock->mode == CLOCK_MODE_FREE_RUNNING)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "with %s its driver misreads the clock, unless the firmware has "
                         "REAL_TIME_CLOCK_ENABLE=1; set that, or leave the argument out",
                         profile->schedule_devargs);
    if (wanted.tx == PROFILE_TX_SCHEDULED && profile->schedule_devargs[0])
        return enable_scheduler(eth, name, clock, err);
    eth->schedule_step = profile->schedule_step;
    return 0;
}
