#include "port/dpdk/device.h"

#include <rte_errno.h>
#include <rte_eth_ring.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "clock/host.h"
#include "port/backend.h"
#include "port/eal/dpdk_log.h"

/* For the lcores' caches and the bursts in hand. */
#define SPARE_MBUFS 1535U
/* For tags and labels that the path may push. */
#define MTU_ALLOWANCE 32U
#define RING_SLOTS 1024U
#define LINK_PATIENCE (10 * SECOND)
#define LINK_POLL (10 * MILLISECOND)
/* A NIC may report its old link while it negotiates the new, and be ready before the far end. */
#define LINK_SETTLING SECOND
/* A memif server cannot send until its client has polled once. */
#define PEER_SETTLING (50 * MILLISECOND)

unsigned device_frame_room(unsigned max_frame)
{
    if (max_frame == 0)
        return DEVICE_MAX_FRAME;
    return max_frame <= RTE_ETHER_MAX_LEN ? RTE_ETHER_MAX_LEN
                                          : RTE_MIN(max_frame + MTU_ALLOWANCE, DEVICE_MAX_FRAME);
}

unsigned device_mbufs(unsigned rx_descriptors, unsigned tx_descriptors)
{
    return rx_descriptors + tx_descriptors + SPARE_MBUFS;
}

static int refused(const char *step, int code, struct error *err)
{
    return error_set(err, STATUS_CANNOT_MEASURE, "cannot %s (%s); --verbose shows DPDK's log", step,
                     dpdk_log_reason(code));
}

int device_from_rings(struct device *device, bool looped, struct error *err)
{
    static unsigned serial;
    int node = port_memory_node(-1);
    char name[20];

    for (unsigned i = 0; i < (looped ? 1U : 2U); i++) {
        snprintf(name, sizeof name, "wire%u", serial++);
        device->rings[i] = rte_ring_create(name, RING_SLOTS, node, RING_F_SP_ENQ | RING_F_SC_DEQ);
        if (!device->rings[i])
            return refused("make its rings", rte_errno, err);
    }

    int id = rte_eth_from_rings(name, &device->rings[0], 1, &device->rings[looped ? 0 : 1], 1,
                                (unsigned)node);

    if (id < 0)
        return refused("make a device of its rings", rte_errno, err);
    device->id = (uint16_t)id;
    device->attached = true;
    return 0;
}

static unsigned longest_frame(const struct device *device, const struct device_request *request,
                              const struct rte_eth_dev_info *limits)
{
    unsigned frame = device_frame_room(request->max_frame);

    if (device->profile.quirks & QUIRK_IGNORES_MTU)
        return frame;
    if (device->profile.offloads & OFFLOAD_LONG_FRAMES)
        frame = RTE_MAX(frame, RTE_MIN(request->max_frame + MTU_ALLOWANCE, DEVICE_MAX_FRAME));
    frame = RTE_MIN(frame, (unsigned)limits->max_mtu + DEVICE_FRAMING);
    if (request->fixed_mtu)
        return RTE_MIN(frame, request->fixed_mtu + DEVICE_FRAMING);
    return RTE_MIN(frame, limits->max_rx_pktlen);
}

/* Negotiation stays on, since igc refuses RTE_ETH_LINK_SPEED_FIXED and copper links need it. */
static uint32_t speed_flag(uint64_t speed_bps)
{
    return speed_bps % 1000000 || speed_bps / 1000000 > UINT32_MAX
               ? 0
               : rte_eth_speed_bitflag((uint32_t)(speed_bps / 1000000), RTE_ETH_LINK_FULL_DUPLEX);
}

static struct rte_eth_conf configuration(const struct device *device,
                                         const struct device_request *request,
                                         const struct rte_eth_dev_info *limits,
                                         const struct port_info *info)
{
    struct rte_eth_conf conf = {
        .link_speeds = speed_flag(request->link_speed_bps),
        .rxmode.offloads = request->rx_offloads & limits->rx_offload_capa,
        .txmode.offloads = request->tx_offloads & limits->tx_offload_capa,
        .lpbk_mode = request->loopback ? device->profile.loopback_mode : 0,
    };

    if (device->profile.offloads & OFFLOAD_UDP_CHECKSUM)
        conf.txmode.offloads |= limits->tx_offload_capa & RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    if (!(device->profile.quirks & QUIRK_IGNORES_MTU) && !request->fixed_mtu)
        conf.rxmode.mtu = info->max_frame - DEVICE_FRAMING;
    if (info->queues > 1 && (device->profile.offloads & OFFLOAD_RSS))
        conf.rx_adv_conf.rss_conf.rss_hf =
            limits->flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP);
    if (conf.rx_adv_conf.rss_conf.rss_hf)
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    return conf;
}

static int configure(struct device *device, const struct device_request *request,
                     const struct rte_eth_dev_info *limits, struct port_info *info,
                     struct error *err)
{
    struct rte_eth_conf conf = configuration(device, request, limits, info);
    uint16_t queues = (uint16_t)info->queues;

    if (device->profile.quirks & QUIRK_BIFURCATED)
        rte_eth_dev_get_mtu(device->id, &device->former_mtu);

    int code = rte_eth_dev_configure(device->id, queues, queues, &conf);

    /* Drivers differ in how much of max_rx_pktlen they keep for tags. */
    if (code && conf.rxmode.mtu > RTE_ETHER_MTU && info->max_frame > request->max_frame) {
        info->max_frame = RTE_MAX(request->max_frame, (unsigned)RTE_ETHER_MAX_LEN);
        conf = configuration(device, request, limits, info);
        code = rte_eth_dev_configure(device->id, queues, queues, &conf);
    }
    if (code)
        return refused("configure it", code, err);
    /* Some drivers act on the MTU only here; those that lack the call took it above. */
    if (conf.rxmode.mtu > RTE_ETHER_MTU)
        rte_eth_dev_set_mtu(device->id, (uint16_t)conf.rxmode.mtu);
    device->rx_offloads = conf.rxmode.offloads;
    device->tx_offloads = conf.txmode.offloads;
    info->udp_checksum_offload = conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    return 0;
}

static int set_up_queues(struct device *device, struct rte_eth_rxconf rx_conf,
                         const struct port_info *info, struct error *err)
{
    uint16_t rx = (uint16_t)RTE_MIN(device->profile.rx_descriptors, DEVICE_MAX_RX_DESCRIPTORS);
    uint16_t tx = (uint16_t)RTE_MIN(device->profile.tx_descriptors, DEVICE_MAX_TX_DESCRIPTORS);
    unsigned node = (unsigned)info->numa_node;
    int code = rte_eth_dev_adjust_nb_rx_tx_desc(device->id, &rx, &tx);

    /* By default igb reports arrivals four at a time, or after 8 ms. */
    if (device->profile.rx_write_back)
        rx_conf.rx_thresh.wthresh = (uint8_t)RTE_MIN(device->profile.rx_write_back, 16U);
    device->tx_descriptors = tx;

    for (uint16_t i = 0; code == 0 && i < info->queues; i++) {
        device->pools[i] =
            port_pool_create(device_mbufs(rx, tx), info->max_frame, info->numa_node, err);
        if (!device->pools[i])
            return -1;
        code = rte_eth_rx_queue_setup(device->id, i, rx, node, &rx_conf, device->pools[i]);
        if (code == 0)
            code = rte_eth_tx_queue_setup(device->id, i, tx, node, NULL);
    }
    return code ? refused("set up its queues", code, err) : 0;
}

static int start(struct device *device, struct error *err)
{
    nanos_t deadline = host_now() + LINK_PATIENCE;
    bool has_peer = device->profile.quirks & QUIRK_WAITS_FOR_PEER;
    int code;

    while ((code = rte_eth_dev_start(device->id)) != 0 && (code == -EAGAIN || has_peer) &&
           host_now() < deadline)
        nanos_sleep(10 * LINK_POLL);
    if (code && has_peer)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "no peer answered in %s (%s); start the other end, with role=server and "
                         "the same socket",
                         nanos_text(LINK_PATIENCE).text, dpdk_log_reason(code));
    if (code)
        return refused("start it", code, err);
    /* Neighbour solicitations are multicast. A virtual function may be denied both modes. */
    if (!(device->profile.quirks & QUIRK_NO_PROMISCUOUS)) {
        rte_eth_promiscuous_enable(device->id);
        rte_eth_allmulticast_enable(device->id);
    }
    return 0;
}

static int describe(const struct device *device, const struct device_request *request,
                    struct rte_eth_dev_info *limits, struct port_info *info, struct error *err)
{
    struct rte_ether_addr mac;
    int code = rte_eth_dev_info_get(device->id, limits);

    if (code == 0)
        code = rte_eth_macaddr_get(device->id, &mac);
    if (code)
        return refused("query it", code, err);

    unsigned most = RTE_MIN(limits->max_rx_queues, limits->max_tx_queues);

    most = RTE_MIN(most, (unsigned)DEVICE_MAX_QUEUES);
    info->queues = RTE_MIN(request->queues, most);
    info->queues = RTE_MAX(info->queues, 1U);
    snprintf(info->driver, sizeof info->driver, "%s", limits->driver_name);
    memcpy(info->mac.bytes, mac.addr_bytes, sizeof info->mac.bytes);
    info->numa_node = port_memory_node(rte_eth_dev_socket_id(device->id));
    info->max_frame = longest_frame(device, request, limits);
    if (rte_eth_dev_fw_version_get(device->id, info->firmware, sizeof info->firmware) < 0)
        info->firmware[0] = '\0';
    if (request->link_speed_bps && !(speed_flag(request->link_speed_bps) & limits->speed_capa))
        return error_set(
            err, STATUS_BAD_INPUT,
            "it offers no link_speed of %gGbps; give a speed that the NIC and its transceiver have",
            (double)request->link_speed_bps / 1e9);
    if (request->max_frame > info->max_frame)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "it carries frames of at most %u bytes, not %u; lower the frame size%s",
                         info->max_frame, request->max_frame,
                         request->fixed_mtu ? " or raise the interface's MTU" : "");
    return 0;
}

int device_start(struct device *device, const struct device_request *request,
                 struct port_info *info, struct error *err)
{
    struct rte_eth_dev_info limits;

    dpdk_log_begin();

    bool failed = describe(device, request, &limits, info, err) ||
                  configure(device, request, &limits, info, err) ||
                  set_up_queues(device, limits.default_rxconf, info, err) || start(device, err);

    dpdk_log_end();
    return failed ? -1 : 0;
}

bool device_link_up(const struct device *device)
{
    struct rte_eth_link link;

    return rte_eth_link_get_nowait(device->id, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

/* The call that does not wait takes an X710-T's 2.5 and 5 Gbit/s for other speeds. */
uint64_t device_link_speed(const struct device *device)
{
    struct rte_eth_link link;

    if (rte_eth_link_get(device->id, &link) || link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN)
        return 0;
    return link.link_speed * 1000000ULL;
}

static const uint32_t fec_modes[] = {
    [FEC_OFF] = RTE_ETH_FEC_MODE_CAPA_MASK(NOFEC),
    [FEC_BASER] = RTE_ETH_FEC_MODE_CAPA_MASK(BASER),
    [FEC_RS] = RTE_ETH_FEC_MODE_CAPA_MASK(RS),
};

void device_set_fec(const struct device *device, enum fec fec)
{
    dpdk_log_begin();
    if (fec != FEC_AUTO)
        rte_eth_fec_set(device->id, fec_modes[fec]);
    dpdk_log_end();
}

const char *device_fec(const struct device *device)
{
    uint32_t mode = 0;

    if (rte_eth_fec_get(device->id, &mode))
        return NULL;
    for (enum fec fec = FEC_OFF; fec <= FEC_RS; fec++)
        if (mode == fec_modes[fec])
            return fec_name(fec);
    return NULL;
}

static void greet_peer(const struct device *device)
{
    struct rte_mbuf *frames[PORT_MAX_BURST];

    for (uint16_t i = 0; i < DEVICE_MAX_QUEUES && device->pools[i]; i++)
        rte_pktmbuf_free_bulk(frames, rte_eth_rx_burst(device->id, i, frames, PORT_MAX_BURST));
    nanos_sleep(PEER_SETTLING);
}

int device_await_link(const struct device *device, struct port_info *info, struct error *err)
{
    nanos_t down_at = host_now();
    nanos_t deadline = down_at + LINK_PATIENCE;
    bool has_peer = device->profile.quirks & QUIRK_WAITS_FOR_PEER;
    struct rte_eth_link link;

    for (;; nanos_sleep(LINK_POLL)) {
        /* The wait may be long beside the time for which the TSC has been fitted. */
        host_clock_poll();
        if (rte_eth_link_get_nowait(device->id, &link) || link.link_status != RTE_ETH_LINK_UP)
            down_at = host_now();
        else if (!info->has_wire || host_now() - down_at >= LINK_SETTLING)
            break;
        if (down_at > deadline)
            return error_set(err, STATUS_CANNOT_MEASURE, "its link is still down after %s; %s",
                             nanos_text(LINK_PATIENCE).text,
                             has_peer ? "start the other end, with the same socket"
                                      : "check the cable and the far end");
    }
    info->speed_bps = device_link_speed(device);
    if (info->has_wire && info->speed_bps && !info->loopback &&
        link.link_duplex == RTE_ETH_LINK_HALF_DUPLEX)
        return port_refuse_half_duplex(err);
    if (has_peer)
        greet_peer(device);
    return 0;
}

bool device_pauses(const struct device *device)
{
    struct rte_eth_fc_conf pausing;

    return rte_eth_dev_flow_ctrl_get(device->id, &pausing) == 0 && pausing.mode != RTE_ETH_FC_NONE;
}

int device_stop_pausing(struct device *device, struct error *err)
{
    struct rte_eth_fc_conf former = {0};

    dpdk_log_begin();

    /* Drivers check the other fields against their own. */
    int code = rte_eth_dev_flow_ctrl_get(device->id, &former);
    struct rte_eth_fc_conf off = former;

    off.mode = RTE_ETH_FC_NONE;
    if (code == 0)
        code = rte_eth_dev_flow_ctrl_set(device->id, &off);
    dpdk_log_end();
    if (code)
        return error_set(err, STATUS_CANNOT_MEASURE, "%s", dpdk_log_reason(code));
    if (device->profile.quirks & QUIRK_BIFURCATED)
        device->former_pausing = former;
    return 0;
}

/* Intel's drivers name them as "rx_xoff_packets" and "tx_priority3_xoff_packets". */
uint64_t device_pause_frames(const struct device *device)
{
    int count = rte_eth_xstats_get_names(device->id, NULL, 0);
    struct rte_eth_xstat_name *names = count > 0 ? calloc((size_t)count, sizeof *names) : NULL;
    uint64_t sum = 0;

    if (!names || rte_eth_xstats_get_names(device->id, names, (unsigned)count) != count)
        count = 0;
    for (uint64_t id = 0, value; id < (uint64_t)count; id++)
        if (strstr(names[id].name, "_xoff_packets") && !strstr(names[id].name, "xon_to") &&
            rte_eth_xstats_get_by_id(device->id, &id, &value, 1) == 1)
            sum += value;
    free(names);
    return sum;
}

uint64_t device_xstats(const struct device *device, const struct profile_names *names)
{
    uint64_t sum = 0;

    for (unsigned i = 0; i < names->count; i++) {
        uint64_t id;
        uint64_t value;

        if (rte_eth_xstats_get_id_by_name(device->id, names->names[i], &id) == 0 &&
            rte_eth_xstats_get_by_id(device->id, &id, &value, 1) == 1)
            sum += value;
    }
    return sum;
}

/* The MTU and flow control belong to the kernel's interface, and would outlive the process. */
static void restore_settings(struct device *device)
{
    if (device->former_mtu)
        rte_eth_dev_set_mtu(device->id, device->former_mtu);
    if (device->former_pausing.mode != RTE_ETH_FC_NONE)
        rte_eth_dev_flow_ctrl_set(device->id, &device->former_pausing);
    device->former_mtu = 0;
    device->former_pausing.mode = RTE_ETH_FC_NONE;
}

void device_close(struct device *device)
{
    struct rte_eth_dev_info about;

    if (device->attached) {
        bool known = rte_eth_dev_info_get(device->id, &about) == 0;

        dpdk_log_begin();
        rte_eth_dev_stop(device->id);
        restore_settings(device);
        rte_eth_dev_close(device->id);
        if (known)
            rte_dev_remove(about.device);
        dpdk_log_end();
    }
    device->attached = false;
    for (unsigned i = 0; i < RTE_DIM(device->pools); i++) {
        rte_mempool_free(device->pools[i]);
        device->pools[i] = NULL;
    }
    for (unsigned i = 0; i < RTE_DIM(device->rings); i++) {
        rte_ring_free(device->rings[i]);
        device->rings[i] = NULL;
    }
}
