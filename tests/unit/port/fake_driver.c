#include "fake_driver.h"

#include <fcntl.h>
#include <math.h>
#include <rte_mbuf_dyn.h>

#include "../unit.h"
#include "base/random.h"
#include "clock/host.h"

#define RING "net_ring_fake"
#define OTHER_RING "net_ring_other"
#define FRAME_LENGTH 124

#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

struct fake_driver fake;
_Atomic nanos_t fake_now;
struct placement fake_placement;

static nanos_t powered_on;
static struct random jitter;
static int stamp_offset;
static uint64_t rx_flag, tx_flag;

void fake_start(void)
{
    struct port_config ports[] = {{.name = "net_ring0"}};
    struct eal_config config = {
        .ports = ports, .port_count = 1, .workers = 1, .extra_memory = 48U << 20};
    struct warnings warnings = {0};

    struct error err;

    assert_accepted(eal_start(&config, &fake_placement, &warnings, &err), &err);
    warnings_free(&warnings);
    assert_int_equal(rte_mbuf_dyn_rx_timestamp_register(&stamp_offset, &rx_flag), 0);
    assert_int_equal(rte_mbuf_dyn_tx_timestamp_register(&stamp_offset, &tx_flag), 0);
    powered_on = host_now();
    fake_now = powered_on;
    host_clock.uses_tsc = false;
    jitter = random_seeded(1, 0);
}

uint64_t fake_ticks(nanos_t time)
{
    if (fake.stopped_at)
        time = RTE_MIN(time, fake.stopped_at);
    return (uint64_t)(fake.first_tick + llround((double)(time - powered_on) * fake.ticks_per_nano));
}

static uint64_t *stamp_field(struct rte_mbuf *frame)
{
    return RTE_MBUF_DYNFIELD(frame, stamp_offset, uint64_t *);
}

static struct rte_mbuf *new_frame(struct port_queue *queue)
{
    struct rte_mbuf *frame = rte_pktmbuf_alloc(queue->pool);

    assert_non_null(frame);
    frame->pkt_len = frame->data_len = FRAME_LENGTH;
    return frame;
}

/* The ring gives back what was sent. The last, empty poll dates the frames still to come. */
static void drain(struct port_queue *queue)
{
    struct rte_mbuf *frames[PORT_MAX_BURST];

    for (uint16_t count; (count = port_receive(queue, frames, PORT_MAX_BURST)) > 0;)
        rte_pktmbuf_free_bulk(frames, count);
}

nanos_t fake_receive(struct port *port, uint64_t field, bool flagged)
{
    struct port_queue *queue = port_queue(port, 0);
    struct rte_mbuf *frame = new_frame(queue);
    nanos_t stamp;

    *stamp_field(frame) = field;
    frame->ol_flags = flagged ? rx_flag : 0;
    port_rx_stamps(queue, &frame, 1, fake_now, &stamp);
    rte_pktmbuf_free(frame);
    drain(queue);
    return stamp;
}

nanos_t fake_receive_prefixed(struct port *port, uint64_t ticks)
{
    struct port_queue *queue = port_queue(port, 0);
    struct rte_mbuf *frames[PORT_MAX_BURST] = {new_frame(queue)};
    uint32_t prefix[] = {1, 2, (uint32_t)(ticks % SECOND), (uint32_t)(ticks / SECOND)};
    nanos_t stamp;

    memcpy(rte_pktmbuf_mtod(frames[0], uint8_t *) - sizeof prefix, prefix, sizeof prefix);
    assert_int_equal(port_send(queue, frames, 1, fake_now), 1);
    assert_int_equal(port_receive(queue, frames, PORT_MAX_BURST), 1);
    port_rx_stamps(queue, frames, 1, fake_now, &stamp);
    rte_pktmbuf_free(frames[0]);
    return stamp;
}

void fake_send(struct port *port, nanos_t *time, bool follows)
{
    struct port_queue *queue = port_queue(port, 0);
    struct rte_mbuf *frame = new_frame(queue);

    if (time)
        *time = port_schedule(queue, frame, *time, follows);
    assert_int_equal(port_send(queue, &frame, 1, fake_now), 1);
    drain(queue);
}

static bool sends_in_scalar(void)
{
    return !fake.ignores_multi_segs && (fake.conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_MULTI_SEGS);
}

static uint16_t on_send(uint16_t id, uint16_t queue, struct rte_mbuf **frames, uint16_t count,
                        void *unused)
{
    (void)id, (void)queue, (void)unused;
    for (uint16_t i = 0; i < count; i++) {
        nanos_t latency =
            fake.tx_latency + (nanos_t)random_below(&jitter, (uint64_t)fake.tx_jitter + 1);

        fake.frames++;
        fake.send_at = frames[i]->ol_flags & tx_flag ? *stamp_field(frames[i]) : 0;
        if ((frames[i]->ol_flags & RTE_MBUF_F_TX_IEEE1588_TMST) && sends_in_scalar() &&
            fake.latch == LATCH_WORKS)
            fake.latched = fake_ticks(fake_now + latency);
    }
    return count;
}

/* The register is read a quarter of the way through the call, not in its middle. */
static uint64_t read_register(void)
{
    uint64_t ticks = fake_ticks(fake_now + FAKE_READ_TIME / 4);

    fake_now += FAKE_READ_TIME;
    return ticks;
}

static struct timespec timespec_of(uint64_t ticks)
{
    return (struct timespec){(time_t)(ticks / SECOND), (long)(ticks % SECOND)};
}

WRAP(nanos_t, host_kernel_now, void)
{
    return fake_now ? fake_now : __real_host_kernel_now();
}

WRAP(void, host_clock_poll, void)
{
}

WRAP(void, nanos_sleep, nanos_t span)
{
    /* An idle worker must not move the time. */
    if (fake_now && rte_lcore_id() == rte_get_main_lcore())
        fake_now += span;
    else
        __real_nanos_sleep(span);
}

WRAP(int, phc_open, const char *interface)
{
    (void)interface;
    return fake.has_phc ? open("/dev/null", O_RDONLY | O_CLOEXEC) : -1;
}

WRAP(bool, phc_read, int phc, struct clock_reading *reading)
{
    reading->before = fake_now;
    /* Outside real-time mode, the kernel adds the time of day to the free counter. */
    reading->ticks = read_register() + (fake.free_running ? 1700000000 * SECOND : 0);
    reading->after = fake_now;
    return phc >= 0;
}

static const char *ring_at(const char *address)
{
    if (strcmp(address, FAKE_OTHER_ADDRESS) == 0)
        return OTHER_RING;
    assert_string_equal(address, FAKE_ADDRESS);
    return RING;
}

WRAP(int, rte_eal_hotplug_add, const char *bus, const char *device, const char *devargs)
{
    assert_string_equal(bus, "pci");
    fake.started = false;
    snprintf(fake.devargs, sizeof fake.devargs, "%s", devargs);
    return __real_rte_eal_hotplug_add("vdev", ring_at(device), "");
}

WRAP(int, rte_eth_dev_get_port_by_name, const char *name, uint16_t *id)
{
    return __real_rte_eth_dev_get_port_by_name(ring_at(name), id);
}

WRAP(int, rte_eth_dev_info_get, uint16_t id, struct rte_eth_dev_info *info)
{
    int code = __real_rte_eth_dev_info_get(id, info);

    info->driver_name = fake.name;
    info->max_rx_pktlen = 9728;
    info->speed_capa = RTE_ETH_LINK_SPEED_1G | RTE_ETH_LINK_SPEED_10G | RTE_ETH_LINK_SPEED_25G;
    info->default_rxconf.rx_thresh.wthresh = 4;
    info->rx_offload_capa = fake.rx_offloads;
    info->tx_offload_capa = fake.tx_offloads;
    if (fake.schedules_with_tx_pp && strstr(fake.devargs, "tx_pp="))
        info->tx_offload_capa |= RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP;
    return code;
}

WRAP(int, rte_eth_dev_configure, uint16_t id, uint16_t rx, uint16_t tx,
     const struct rte_eth_conf *conf)
{
    struct rte_eth_dev_info info;

    assert_int_equal(__wrap_rte_eth_dev_info_get(id, &info), 0);
    if ((conf->rxmode.offloads & ~info.rx_offload_capa) ||
        (conf->txmode.offloads & ~info.tx_offload_capa))
        return -EINVAL;
    fake.conf = *conf;
    fake.mtu = (uint16_t)conf->rxmode.mtu;
    return __real_rte_eth_dev_configure(id, rx, tx, &(struct rte_eth_conf){0});
}

WRAP(int, rte_eth_rx_queue_setup, uint16_t id, uint16_t queue, uint16_t descriptors, unsigned node,
     const struct rte_eth_rxconf *conf, struct rte_mempool *pool)
{
    fake.rx_write_back = conf ? conf->rx_thresh.wthresh : 4;
    return __real_rte_eth_rx_queue_setup(id, queue, descriptors, node, conf, pool);
}

WRAP(int, rte_eth_tx_queue_setup, uint16_t id, uint16_t queue, uint16_t descriptors, unsigned node,
     const struct rte_eth_txconf *conf)
{
    fake.tx_descriptors = descriptors;
    return __real_rte_eth_tx_queue_setup(id, queue, descriptors, node, conf);
}

/* mlx5 counts from the oldest unsent frame. Intel's drivers count from the ring's tail, and here
 * every other descriptor holds a context, and is never done. */
static int descriptor_status(void *queue, uint16_t offset)
{
    (void)queue;
    if (strcmp(fake.name, "mlx5_pci") == 0)
        return offset < fake.unsent ? RTE_ETH_TX_DESC_FULL : RTE_ETH_TX_DESC_DONE;
    return offset % 2 == 0 || offset + fake.unsent >= fake.tx_descriptors ? RTE_ETH_TX_DESC_FULL
                                                                          : RTE_ETH_TX_DESC_DONE;
}

WRAP(int, rte_eth_dev_start, uint16_t id)
{
    static const struct rte_eth_rxtx_callback *callbacks[RTE_MAX_ETHPORTS];

    /* Closing a device leaves its callbacks in place. */
    if (callbacks[id])
        rte_eth_remove_tx_callback(id, 0, callbacks[id]);
    callbacks[id] = rte_eth_add_tx_callback(id, 0, on_send, NULL);
    fake.starts++;
    fake.started = true;

    int code = __real_rte_eth_dev_start(id);

    /* A ring may outlive its device, with frames of a pool that is gone. */
    for (struct rte_mbuf *stale[PORT_MAX_BURST];
         code == 0 && rte_eth_rx_burst(id, 0, stale, PORT_MAX_BURST);)
        continue;
    rte_eth_fp_ops[id].tx_descriptor_status = descriptor_status;
    return code;
}

WRAP(int, rte_eth_link_get, uint16_t id, struct rte_eth_link *link)
{
    bool down = fake.link_down || (fake.cabled_to_other && fake.starts < 2) ||
                (fake_now >= fake.link_drops_at && fake_now < fake.link_returns_at);

    (void)id;
    *link = (struct rte_eth_link){.link_speed = fake.mbps ? fake.mbps : RTE_ETH_SPEED_NUM_10G,
                                  .link_duplex = !fake.half_duplex,
                                  .link_status = !down};
    if (fake.conf.link_speeds == RTE_ETH_LINK_SPEED_1G && !fake.ignores_link_speeds)
        link->link_speed = RTE_ETH_SPEED_NUM_1G;
    if (down)
        link->link_speed = 0;
    return 0;
}

/* i40e decodes a register here, and takes 2.5 Gbit/s for 10. */
WRAP(int, rte_eth_link_get_nowait, uint16_t id, struct rte_eth_link *link)
{
    __wrap_rte_eth_link_get(id, link);
    if (strcmp(fake.name, "net_i40e") == 0 && link->link_speed == RTE_ETH_SPEED_NUM_2_5G)
        link->link_speed = RTE_ETH_SPEED_NUM_10G;
    return 0;
}

WRAP(int, rte_eth_fec_get, uint16_t id, uint32_t *mode)
{
    (void)id;
    *mode = fake.fec;
    return fake.has_fec ? 0 : -ENOTSUP;
}

WRAP(int, rte_eth_fec_set, uint16_t id, uint32_t mode)
{
    (void)id;
    fake.fec = mode;
    return fake.has_fec ? 0 : -ENOTSUP;
}

WRAP(int, rte_eth_dev_fw_version_get, uint16_t id, char *version, size_t size)
{
    (void)id;
    snprintf(version, size, "4.20 0x80017785");
    return 0;
}

WRAP(unsigned, rte_version_year, void)
{
    return fake.dpdk ? fake.dpdk / 100 : 22;
}

WRAP(unsigned, rte_version_month, void)
{
    return fake.dpdk ? fake.dpdk % 100 : 11;
}

WRAP(int, rte_eth_dev_get_mtu, uint16_t id, uint16_t *mtu)
{
    (void)id;
    *mtu = fake.mtu;
    return 0;
}

WRAP(int, rte_eth_dev_set_mtu, uint16_t id, uint16_t mtu)
{
    (void)id;
    fake.mtu = mtu;
    return 0;
}

WRAP(int, rte_eth_dev_flow_ctrl_get, uint16_t id, struct rte_eth_fc_conf *conf)
{
    (void)id;
    *conf = (struct rte_eth_fc_conf){.mode = fake.pausing, .autoneg = 1};
    return 0;
}

/* As igb, which insists on its own autoneg, and negotiates the link anew. */
WRAP(int, rte_eth_dev_flow_ctrl_set, uint16_t id, struct rte_eth_fc_conf *conf)
{
    (void)id;
    if (fake.keeps_pausing || conf->autoneg != 1)
        return -ENOTSUP;
    fake.pausing = conf->mode;
    fake.link_drops_at = fake_now + 5 * MILLISECOND;
    fake.link_returns_at = fake_now + 3 * SECOND;
    return 0;
}

/* As mlx5_txpp_read_clock(). */
static uint64_t read_mlx5_clock(void)
{
    uint64_t completion = fake_ticks(fake_now - FAKE_WRITE_TIME) / 500 * 500;

    if (fake.started && strstr(fake.devargs, "tx_pp=")) {
        fake_now += 20;
        return fake.free_running ? (completion >> 32) * SECOND + (uint32_t)completion : completion;
    }

    uint64_t ticks = read_register();

    return fake.unmapped && !fake.free_running ? (uint64_t)(fake_now - powered_on) + 777 * SECOND
                                               : ticks;
}

WRAP(int, rte_eth_read_clock, uint16_t id, uint64_t *ticks)
{
    (void)id;
    /* From DPDK 25.11, ice answers with the host's clock. */
    *ticks = strcmp(fake.name, "net_ice") == 0    ? (uint64_t)fake_now
             : strcmp(fake.name, "mlx5_pci") == 0 ? read_mlx5_clock()
                                                  : read_register();
    return fake.clock_code;
}

WRAP(int, rte_eth_timesync_enable, uint16_t id)
{
    uint16_t owner;

    if (!(fake.conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_TIMESTAMP))
        return -1;
    if (!fake.cabled_to_other ||
        (__real_rte_eth_dev_get_port_by_name(OTHER_RING, &owner) == 0 && id == owner))
        fake.timesync_enabled = fake.enable_code == 0;
    return fake.enable_code;
}

WRAP(int, rte_eth_timesync_read_time, uint16_t id, struct timespec *time)
{
    (void)id;
    *time = timespec_of(fake.timesync_enabled ? read_register() : 0);
    return fake.clock_code;
}

WRAP(int, rte_eth_timesync_read_tx_timestamp, uint16_t id, struct timespec *time)
{
    (void)id;
    if (fake.latch == LATCH_SILENT)
        return -1;
    *time = timespec_of(fake.latch == LATCH_EMPTY ? 0 : fake.latched);
    return 0;
}

WRAP(int, rte_eth_tx_burst_mode_get, uint16_t id, uint16_t queue, struct rte_eth_burst_mode *mode)
{
    (void)id, (void)queue;
    snprintf(mode->info, sizeof mode->info, sends_in_scalar() ? "Scalar" : "Scalar Simple");
    return 0;
}

WRAP(int, rte_eth_stats_get, uint16_t id, struct rte_eth_stats *stats)
{
    (void)id;
    *stats = fake.stats;
    return 0;
}

WRAP(int, rte_eth_xstats_get_id_by_name, uint16_t id, const char *name, uint64_t *index)
{
    (void)id;
    *index = 0;
    return fake.xstat_name && strcmp(name, fake.xstat_name) == 0 ? 0 : -EINVAL;
}

WRAP(int, rte_eth_xstats_get_names, uint16_t id, struct rte_eth_xstat_name *names, unsigned size)
{
    (void)id;
    if (size > 0)
        snprintf(names->name, sizeof names->name, "%s", fake.xstat_name ? fake.xstat_name : "");
    return 1;
}

WRAP(int, rte_eth_xstats_get_by_id, uint16_t id, const uint64_t *indexes, uint64_t *values,
     unsigned count)
{
    (void)id, (void)indexes;
    *values = fake.xstat;
    return (int)count;
}
