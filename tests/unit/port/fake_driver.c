#include "fake_driver.h"

#include <fcntl.h>
#include <math.h>
#include <rte_mbuf_dyn.h>

#include "../unit.h"
#include "base/random.h"
#include "clock/host.h"
#include "port/eal/eal.h"

#define RING "net_ring_fake"
#define OTHER_RING "net_ring_other"
#define FRAME_LENGTH 124

#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

struct fake_driver fake;
nanos_t fake_now;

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
    struct placement placement;
    struct error err;

    assert_accepted(eal_start(&config, &placement, &warnings, &err), &err);
    warnings_free(&warnings);
    assert_int_equal(rte_mbuf_dyn_rx_timestamp_register(&stamp_offset, &rx_flag), 0);
    assert_int_equal(rte_mbuf_dyn_tx_timestamp_register(&stamp_offset, &tx_flag), 0);
    powered_on = fake_now = host_now();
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

void fake_send(struct port *port, nanos_t *time)
{
    struct port_queue *queue = port_queue(port, 0);
    struct rte_mbuf *frame = new_frame(queue);

    if (time)
        port_schedule(queue, frame, time);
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
    if (fake_now)
        fake_now += span;
    else
        __real_nanos_sleep(span);
}

WRAP(int, phc_open, const char *interface)
{
    (void)interface;
    return fake.has_parent_clock ? open("/dev/null", O_RDONLY | O_CLOEXEC) : -1;
}

WRAP(bool, phc_read, int phc, struct clock_reading *reading)
{
    reading->before = fake_now;
    reading->ticks = read_register();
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

WRAP(int, rte_eth_dev_start, uint16_t id)
{
    static const struct rte_eth_rxtx_callback *callbacks[RTE_MAX_ETHPORTS];

    /* Closing a device leaves its callbacks in place. */
    if (callbacks[id])
        rte_eth_remove_tx_callback(id, 0, callbacks[id]);
    callbacks[id] = rte_eth_add_tx_callback(id, 0, on_send, NULL);
    fake.starts++;
    return __real_rte_eth_dev_start(id);
}

WRAP(int, rte_eth_link_get_nowait, uint16_t id, struct rte_eth_link *link)
{
    bool down = fake.link_down || (fake.cabled_to_other && fake.starts < 2) ||
                (fake_now >= fake.link_drops_at && fake_now < fake.link_returns_at);

    (void)id;
    *link =
        (struct rte_eth_link){.link_speed = down ? 0 : RTE_ETH_SPEED_NUM_10G, .link_status = !down};
    return 0;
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

WRAP(int, rte_eth_read_clock, uint16_t id, uint64_t *ticks)
{
    (void)id;
    /* From DPDK 25.11, ice answers with the host's clock. */
    *ticks = strcmp(fake.name, "net_ice") == 0 ? (uint64_t)fake_now : read_register();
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

WRAP(int, rte_eth_xstats_get_by_id, uint16_t id, const uint64_t *indexes, uint64_t *values,
     unsigned count)
{
    (void)id, (void)indexes;
    *values = fake.xstat;
    return (int)count;
}
