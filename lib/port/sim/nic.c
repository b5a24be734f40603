#include "port/sim/nic.h"

#include <rte_mbuf_dyn.h>
#include <stdio.h>
#include <string.h>

#include "clock/host.h"
#include "port/dpdk/ethdev.h"
#include "port/sim/link.h"
#include "port/sim/mac.h"

#define SETTLE (20 * MILLISECOND)
#define LATCH_TX_LATENCY 1500
/* A frame that keeps its time after its sender has stalled arrives in the past. */
#define STAMP_SLACK (2 * SECOND)
#define WILD_STAMP_ERROR (UINT64_C(1) << 32)
/* The frames that a NIC with an rx_limit can take at once. */
#define RX_LIMIT_BURST (100 * MICROSECOND)

struct sim_port {
    struct ethdev eth;
    struct sim_link *link;
    struct sim_nic_options options;
    unsigned side;
    nanos_t powered_on;
    uint64_t first_tick;
    uint16_t (*ring_receive)(struct port_queue *queue, struct rte_mbuf **frames, uint16_t most);
    uint16_t (*ring_send)(struct port_queue *queue, struct rte_mbuf **frames, uint16_t count,
                          nanos_t now);

    _Alignas(RTE_CACHE_LINE_SIZE) struct random tx_random;
    _Atomic uint64_t latched;
    _Atomic uint64_t schedule_missed;
    struct sim_mac mac;

    _Alignas(RTE_CACHE_LINE_SIZE) struct random rx_random;
    struct bucket rx_limit;
    unsigned hidden; /* the last frames in the Rx ring, which the NIC has yet to report */
    nanos_t hidden_since;
    _Atomic uint64_t rx_dropped;
    _Atomic uint64_t rx_too_long;
};

static uint64_t ticks_at(const struct sim_port *sim, nanos_t time)
{
    nanos_t age = time - sim->powered_on;

    return sim->first_tick + (uint64_t)(age + llround((double)age * sim->options.drift / 1e6));
}

static nanos_t time_at(const struct sim_port *sim, uint64_t ticks)
{
    int64_t age = (int64_t)(ticks - sim->first_tick);
    double drift = sim->options.drift;

    return sim->powered_on + age - llround((double)age * drift / (1e6 + drift));
}

static bool read_clock(void *nic, struct clock_reading *reading)
{
    reading->before = reading->after = host_now();
    reading->ticks = ticks_at(nic, reading->before);
    return true;
}

/* Like ice, it reports success whether or not the value is new. */
static bool read_latch(void *nic, uint64_t *ticks)
{
    *ticks = ((struct sim_port *)nic)->latched;
    return true;
}

static uint64_t *stamp_field(const struct sim_port *sim, struct rte_mbuf *frame)
{
    return RTE_MBUF_DYNFIELD(frame, sim->eth.stamp_offset, uint64_t *);
}

/* The scheduler's steps are at schedule_phase + n * schedule_step. */
static uint64_t step_for(const struct sim_nic_options *options, uint64_t ticks)
{
    uint64_t step = (uint64_t)options->schedule_step;

    if (step == 1)
        return ticks;

    uint64_t past = (ticks - (uint64_t)options->schedule_phase) % step;

    return ticks - past +
           (past == 0 || (options->preset && options->preset->rounds_down) ? 0 : step);
}

static bool is_timed(const struct sim_port *sim, const struct rte_mbuf *frame)
{
    const struct sim_preset *preset = sim->options.preset;

    return (frame->ol_flags & sim->eth.tx_flag) ||
           (preset && preset->rounds_down && sim->eth.port.info.tx_source == STAMP_SCHEDULED);
}

static nanos_t scheduled_time(struct sim_port *sim, struct rte_mbuf *frame)
{
    nanos_t time = time_at(sim, step_for(&sim->options, *stamp_field(sim, frame)));
    nanos_t now = sim->options.strict ? host_now() : time;

    if (now > time)
        count_one(&sim->schedule_missed);
    return RTE_MAX(time, now);
}

static void put_on_wire(struct sim_port *sim, struct rte_mbuf *frame, nanos_t ready)
{
    struct sim_path *path = &sim->link->paths[sim->side];
    uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);

    if (frame->data_len < MIN_FRAME_LENGTH) {
        memset(data + frame->data_len, 0, MIN_FRAME_LENGTH - frame->data_len);
        frame->data_len = MIN_FRAME_LENGTH;
    }
    if (is_timed(sim, frame))
        ready = scheduled_time(sim, frame);

    nanos_t departure = sim->mac.ring ? sim_mac_depart(&sim->mac, ready, frame->data_len)
                                      : path_depart(path, ready, frame->data_len);

    if ((frame->ol_flags & RTE_MBUF_F_TX_IEEE1588_TMST) &&
        !random_chance(&sim->tx_random, sim->options.stale_latch))
        sim->latched = ticks_at(sim, departure);
    if (get16(data + ETHER_TYPE) != ETHDEV_CHECK_TYPE && frame->data_len <= DEVICE_MAX_FRAME)
        path_send(path, data, frame->data_len, departure);
}

static uint16_t transmit(struct port_queue *queue, struct rte_mbuf **frames, uint16_t count,
                         nanos_t now)
{
    struct sim_port *sim = (struct sim_port *)((struct ethdev_queue *)queue)->eth;
    struct rte_mbuf *taken[PORT_MAX_BURST];
    nanos_t ready = now + sim->options.tx_latency;

    if (!delay_line_has_room(&sim->link->paths[sim->side].line))
        return 0;
    if (sim->mac.ring)
        count = (uint16_t)RTE_MIN(sim->mac.ring - sim_mac_pending(&sim->mac, now), (unsigned)count);
    if (sim->options.tx_jitter)
        ready += (nanos_t)random_below(&sim->tx_random, (uint64_t)sim->options.tx_jitter + 1);
    sim->ring_send(queue, frames, RTE_MIN(count, (uint16_t)PORT_MAX_BURST), now);

    unsigned sent =
        rte_ring_sc_dequeue_burst(sim->eth.device.rings[1], (void **)taken, PORT_MAX_BURST, NULL);

    for (unsigned i = 0; i < sent; i++)
        put_on_wire(sim, taken[i], ready);
    rte_pktmbuf_free_bulk(taken, sent);
    return (uint16_t)sent;
}

static bool holds_more_than(struct ethdev_queue *queue, uint32_t frames, nanos_t now)
{
    struct sim_mac *mac = &((struct sim_port *)queue->eth)->mac;

    return sim_mac_pending(mac, now) >= frames + mac->report_batch;
}

static void stamp(struct sim_port *sim, struct rte_mbuf *frame, const struct sim_frame *packet)
{
    nanos_t first_bit =
        sim_frame_seen_at(packet) - wire_span(sim->eth.byte_time, packet->length + FCS_SIZE);
    uint64_t ticks = ticks_at(sim, first_bit);

    if (packet->is_test && random_chance(&sim->rx_random, sim->options.missing_stamps))
        return;
    if (packet->is_test && random_chance(&sim->rx_random, sim->options.wild_stamps))
        ticks += WILD_STAMP_ERROR;
    *stamp_field(sim, frame) = ticks;
    frame->ol_flags |= sim->eth.rx_flag;
}

static bool overflows(struct sim_port *sim, const struct sim_frame *packet)
{
    return packet->is_test &&
           ((sim->options.rx_ring &&
             rte_ring_count(sim->eth.device.rings[0]) >= sim->options.rx_ring) ||
            random_chance(&sim->rx_random, sim->options.rx_overflow) ||
            !bucket_take(&sim->rx_limit, packet->arrival, packet->length + FCS_SIZE, NULL));
}

/* The NIC reports rx_batch arrivals together, or fewer once the first has waited for rx_hold. */
static void report_overdue(struct sim_port *sim, nanos_t now)
{
    if (now - sim->hidden_since >= sim->options.rx_hold)
        sim->hidden = 0;
}

static void hide_arrival(struct sim_port *sim, nanos_t arrival)
{
    report_overdue(sim, arrival);
    if (sim->hidden == 0)
        sim->hidden_since = arrival;
    sim->hidden = (sim->hidden + 1) % (unsigned)sim->options.rx_batch;
}

static unsigned reported(const struct sim_port *sim)
{
    return rte_ring_count(sim->eth.device.rings[0]) - sim->hidden;
}

static void take_in(struct sim_port *sim, const struct sim_frame *packet)
{
    struct rte_mbuf *frame =
        overflows(sim, packet) ? NULL : rte_pktmbuf_alloc(sim->eth.device.pools[0]);

    if (!frame) {
        count_one(&sim->rx_dropped);
        return;
    }
    if (packet->length > rte_pktmbuf_tailroom(frame)) {
        count_one(&sim->rx_too_long);
        rte_pktmbuf_free(frame);
        return;
    }
    frame->pkt_len = frame->data_len = packet->length;
    memcpy(rte_pktmbuf_mtod(frame, void *), packet->data, packet->length);
    if (sim->eth.port.info.rx_source == STAMP_HARDWARE)
        stamp(sim, frame, packet);
    if (rte_ring_sp_enqueue(sim->eth.device.rings[0], frame)) {
        count_one(&sim->rx_dropped);
        rte_pktmbuf_free(frame);
    } else if (sim->options.rx_batch > 1) {
        hide_arrival(sim, sim_frame_seen_at(packet));
    }
}

/* Lets the far end answer one frame. Returns the time up to which all its answers are known. */
static nanos_t run_far_end(struct sim_link *link, nanos_t now)
{
    struct sim_frame *packet =
        delay_line_has_room(&link->paths[1].line) ? path_receive(&link->paths[0], now) : NULL;

    if (!packet)
        return now;

    nanos_t known = RTE_MIN(sim_frame_seen_at(packet), now - 1);

    far_end_answer(&link->far, packet, &link->paths[1]);
    delay_line_release(&link->paths[0].line, packet);
    return known;
}

/* Frames stay on the link until they are asked for, so a stalled host loses none; with rx_ring,
 * all that have arrived come in, or overflow. */
static uint16_t collect(struct port_queue *queue, struct rte_mbuf **frames, uint16_t most)
{
    struct sim_port *sim = (struct sim_port *)((struct ethdev_queue *)queue)->eth;
    struct sim_link *link = sim->link;
    struct sim_path *path = link->inbound[sim->side];
    nanos_t now = host_now();
    nanos_t known = link->far.kind == PEER_SELF ? now : NANOS_UNDEFINED;

    while (sim->options.rx_ring || reported(sim) < most) {
        struct sim_frame *packet = path_receive(path, known);

        if (packet) {
            take_in(sim, packet);
            delay_line_release(&path->line, packet);
        } else if (known < now) {
            known = run_far_end(link, now);
        } else {
            break;
        }
    }
    if (sim->hidden && reported(sim) < most) {
        report_overdue(sim, now);
        most = (uint16_t)RTE_MIN(reported(sim), (unsigned)most);
    }
    return sim->ring_receive(queue, frames, most);
}

static bool link_up(struct port *port)
{
    const struct sim_link *link = ((struct sim_port *)port)->link;

    return !path_in_window(&link->paths[0], link->options.down, host_now());
}

static struct port_counters counters(struct port *port)
{
    const struct sim_port *sim = (struct sim_port *)port;
    struct port_counters totals = ethdev_counters(port);

    totals.rx_dropped += sim->rx_dropped;
    totals.rx_errors += sim->rx_too_long;
    totals.schedule_missed += sim->schedule_missed;
    return totals;
}

static void close_port(struct port *port)
{
    sim_link_leave(((struct sim_port *)port)->link);
    ethdev_close(port);
}

static const struct port_ops sim_ops = {
    .queue = ethdev_queue,
    .poll = ethdev_poll,
    .link_up = link_up,
    .counters = counters,
    .accuracy = ethdev_accuracy,
    .close = close_port,
};

/* A preset brings its driver's profile, less what a device made of rings cannot do. */
static int choose_profile(struct sim_port *sim, struct error *err)
{
    const struct sim_preset *preset = sim->options.preset;
    struct nic_profile *profile = &sim->eth.device.profile;
    struct nic_profile own;

    if (profile_find("sim", &own, err) || (preset && profile_find(preset->driver, profile, err)))
        return -1;
    if (!preset)
        *profile = own;
    profile->offloads = own.offloads;
    profile->quirks = own.quirks;
    profile->rx_descriptors = own.rx_descriptors;
    profile->tx_descriptors = own.tx_descriptors;
    profile->schedule_horizon = own.schedule_horizon;
    profile->tx_stamps = sim->options.mode;
    profile->rx_stamps = preset ? preset->rx_stamps : sim->options.mode != PROFILE_TX_NONE;
    return 0;
}

/* The port knows of a preset what its profile says, and of the ways that were given one by one all
 * but wire_drift. */
static void describe(struct sim_port *sim, const struct sim_nic_options *given)
{
    struct ethdev *eth = &sim->eth;
    struct port_info *info = &eth->port.info;
    const struct nic_profile *profile = &eth->device.profile;
    const struct sim_preset *preset = given->preset;

    snprintf(info->nic, sizeof info->nic, "simulated%s%s", preset ? " " : "",
             preset ? preset->model : "");
    info->speed_bps = (uint64_t)sim->link->options.speed.value;
    info->exact_wire = !preset && given->wire_drift == 0;
    info->tx_ring = sim->mac.ring;
    info->extra_gap = given->frame_gap ? (unsigned)given->frame_gap - STANDARD_FRAME_GAP
                                       : profile_extra_gap(profile, info->speed_bps);
    info->rx_hold = eth->rx_hold = profile->rx_hold;
    if (given->rx_batch || given->rx_hold)
        eth->rx_hold = sim->options.rx_batch > 1 ? sim->options.rx_hold : 0;
    if (given->schedule_step)
        eth->schedule_step = given->schedule_step;
    else if (preset && preset->step_is_profiles)
        eth->schedule_step = profile->schedule_step;
}

static void power_on(struct sim_port *sim, const struct port_config *config)
{
    struct nic_profile *profile = &sim->eth.device.profile;
    struct sim_nic_options *options = &sim->options;
    const struct sim_link_options *link = &sim->link->options;

    sim_options_complete(options, profile, link->speed.value);
    if (options->horizon)
        profile->schedule_horizon = options->horizon;
    if (options->tx_latency == SIM_UNSET)
        options->tx_latency =
            ethdev_wanted_stamps(&sim->eth, config).tx == PROFILE_TX_LATCH ? LATCH_TX_LATENCY : 0;
    sim_mac_init(&sim->mac, options, link->speed.value);
    sim->tx_random = random_seeded((uint64_t)link->seed, 0x747800 + sim->side);
    sim->rx_random = random_seeded((uint64_t)link->seed, 0x727800 + sim->side);
    sim->rx_limit =
        bucket_of(options->rx_limit, (struct sim_depth){.time = RX_LIMIT_BURST}, link->speed.value);
    sim->powered_on = host_now();
    sim->first_tick = random_below(&sim->tx_random, (uint64_t)1 << 50) + 10 * SECOND;
    sim->eth.stamp_slack = STAMP_SLACK;
}

static void take_over(struct sim_port *sim, const struct port_config *config)
{
    struct port_info *info = &sim->eth.port.info;
    struct ethdev_queue *queue = &sim->eth.queues[0];

    sim->ring_receive = queue->collect;
    sim->ring_send = queue->transmit;
    queue->queue.receive = queue->collect = collect;
    queue->queue.send = queue->transmit = transmit;
    snprintf(info->driver, sizeof info->driver, "sim");
    if (sim->mac.ring &&
        (!sim->options.preset || sim->eth.device.profile.tx_status != PROFILE_STATUS_NONE))
        queue->holds_more_than = holds_more_than;
    info->fec = fec_name(config->fec);
    info->has_wire = true;
    info->never_late = !sim->options.strict;
    if (config->loopback)
        info->loopback = "the simulated NIC and its stamps; not the simulated path";
}

static int set_up(struct sim_port *sim, const struct port_config *config, const char *text,
                  struct warnings *warnings, struct error *err)
{
    struct ethdev *eth = &sim->eth;
    struct device_request request = {.queues = 1, .max_frame = config->max_frame};

    sim->link = sim_link_join(text, config, &sim->options, &sim->side, err);
    if (!sim->link || choose_profile(sim, err))
        return -1;

    const struct sim_nic_options given = sim->options;

    power_on(sim, config);
    if (device_from_rings(&eth->device, false, err) || ethdev_register_stamps(eth, err) ||
        ethdev_start(eth, &request, err))
        return -1;
    take_over(sim, config);
    describe(sim, &given);

    struct stamp_offer offer = ethdev_wanted_stamps(eth, config);

    offer.calls = (struct nic_calls){read_clock, read_latch, sim, .settle = SETTLE};
    return ethdev_take_stamps(eth, offer, config, warnings, err);
}

struct port *sim_port_open(const struct port_config *config, const struct port_name *name,
                           struct warnings *warnings, struct error *err)
{
    struct sim_port *sim =
        (struct sim_port *)ethdev_create(sizeof *sim, &sim_ops, config->name, PORT_SIM, err);

    if (!sim)
        return NULL;
    if (set_up(sim, config, name->arguments, warnings, err) == 0)
        return &sim->eth.port;
    close_port(&sim->eth.port);
    return NULL;
}
