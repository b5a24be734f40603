/* Hardware stamps of a DPDK device: checking them at the start, and using them for each frame. */
#include <rte_errno.h>
#include <rte_mbuf_dyn.h>
#include <stdlib.h>
#include <string.h>

#include "clock/host.h"
#include "packet/frame.h"
#include "port/dpdk/ethdev.h"

#define WRAP (UINT64_C(1) << 32)
/* How far ahead of the host's clock a stamp may be. */
#define FUTURE_SLACK MILLISECOND
/* What rounding can put between the end of one frame and the start of the next. */
#define BACK_TO_BACK 2
#define LATCH_CHECKS 32
/* For each sample, on average. */
#define LATCH_TRIES 16
#define LATCH_POLL (200 * MICROSECOND)

static uint64_t *stamp_field(const struct ethdev *eth, struct rte_mbuf *frame)
{
    return RTE_MBUF_DYNFIELD(frame, eth->stamp_offset, uint64_t *);
}

static uint16_t receive_stamped(struct port_queue *base, struct rte_mbuf **frames, uint16_t most)
{
    struct ethdev_queue *queue = (struct ethdev_queue *)base;
    uint16_t count = queue->collect(base, frames, most);

    /* The earlier reading, since the thread may have stalled after it found the queue empty. */
    if (count == 0) {
        queue->oldest = RTE_MAX(queue->oldest, queue->polled_at);
        queue->polled_at = host_now();
    }
    return count;
}

/* Some drivers extend 32 bits wrongly, and go on doing so until the traffic pauses. That can be
 * undone where only one multiple of 2^32 ticks fits; in nanoseconds, the NIC's drift would stay. */
static nanos_t unwrapped(const struct clock_line *line, uint64_t ticks, nanos_t least, nanos_t most)
{
    uint64_t first = clock_line_ticks(line, least);
    uint64_t nearest = first + (uint32_t)(ticks - first);
    uint64_t turns = (ticks - nearest) / WRAP;

    /* Further off, it is not that fault but a wild value. */
    if (clock_line_ticks(line, most) - first >= WRAP || (uint32_t)(turns + 2) > 4)
        return NANOS_UNDEFINED;
    return clock_line_time(line, nearest);
}

/* The stamp if it lies from least to most. */
static nanos_t in_range(const struct clock_line *line, uint64_t ticks, nanos_t least, nanos_t most,
                        bool may_wrap)
{
    nanos_t time = may_wrap ? unwrapped(line, ticks, least, most) : clock_line_time(line, ticks);

    return time >= least && time <= most ? time : NANOS_UNDEFINED;
}

static void rx_stamps(struct port_queue *base, struct rte_mbuf *const *frames, uint16_t count,
                      nanos_t now, nanos_t *stamps)
{
    struct ethdev_queue *queue = (struct ethdev_queue *)base;
    const struct ethdev *eth = queue->eth;
    const struct nic_profile *profile = &eth->device.profile;
    const struct clock_line *line = nic_clock_line(&eth->clock);
    uint64_t byte_time = profile->rx_position == PROFILE_FRAME_START ? eth->byte_time : 0;
    nanos_t least = queue->oldest - eth->stamp_slack;

    for (uint16_t i = 0; i < count; i++) {
        stamps[i] = NANOS_UNDEFINED;
        /* Without the flag, the field holds whatever an earlier frame left there. */
        if (!(frames[i]->ol_flags & eth->rx_flag)) {
            count_one(&queue->stamps_missing);
            continue;
        }
        if (line)
            stamps[i] = in_range(line, *stamp_field(eth, frames[i]), least, now + FUTURE_SLACK,
                                 profile->quirks & QUIRK_STAMPS_WRAP_32);
        if (stamps[i] == NANOS_UNDEFINED) {
            count_one(&queue->stamps_rejected);
            continue;
        }
        queue->oldest = RTE_MAX(queue->oldest, stamps[i]);
        stamps[i] += wire_span(byte_time, frames[i]->pkt_len + FCS_SIZE);
    }
}

static void schedule(struct port_queue *base, struct rte_mbuf *frame, nanos_t *time)
{
    struct ethdev_queue *queue = (struct ethdev_queue *)base;
    const struct ethdev *eth = queue->eth;
    const struct clock_line *line = clock_fit_line(&eth->clock.fit);
    uint64_t ticks = clock_line_ticks(line, *time);
    bool follows = false;

    /* A frame that waited for the scheduler's next step would leave a gap, and cap the rate. One
     * that follows another without a time of its own leaves right behind it. */
    if (eth->schedule_step > 1) {
        follows = labs(*time - queue->wire_free) <= BACK_TO_BACK;
        if (!follows) {
            ticks = RTE_ALIGN_MUL_CEIL(ticks, (uint64_t)eth->schedule_step);
            *time = RTE_MAX(*time, clock_line_time(line, ticks));
        }
        queue->wire_free =
            *time + wire_span(eth->byte_time, frame->pkt_len + FCS_SIZE + LINE_OVERHEAD);
    }
    *stamp_field(eth, frame) = ticks;
    frame->ol_flags = follows ? frame->ol_flags & ~eth->tx_flag : frame->ol_flags | eth->tx_flag;
}

static uint16_t send_latched(struct port_queue *base, struct rte_mbuf **frames, uint16_t count,
                             nanos_t now)
{
    struct ethdev_queue *queue = (struct ethdev_queue *)base;
    struct latch *latch = &queue->eth->latch;

    if (count == 0 || !latch_is_free(latch))
        return queue->transmit(base, frames, count, now);
    frames[0]->ol_flags |= RTE_MBUF_F_TX_IEEE1588_TMST;

    uint16_t sent = queue->transmit(base, frames, count, now);

    if (sent > 0)
        latch_arm(latch, now);
    else
        frames[0]->ol_flags &= ~RTE_MBUF_F_TX_IEEE1588_TMST;
    return sent;
}

static void send_check(struct ethdev *eth)
{
    struct port_queue *queue = &eth->queues[0].queue;
    struct rte_mbuf *frame = rte_pktmbuf_alloc(queue->pool);

    if (!frame)
        return;

    uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);

    frame->pkt_len = frame->data_len = MIN_FRAME_LENGTH;
    memset(data, 0, MIN_FRAME_LENGTH);
    memcpy(data, &eth->port.info.mac, sizeof eth->port.info.mac);
    memcpy(data + ETHER_SRC, &eth->port.info.mac, sizeof eth->port.info.mac);
    put16(data + ETHER_TYPE, ETHDEV_CHECK_TYPE);
    if (send_latched(queue, &frame, 1, host_now()) == 0)
        rte_pktmbuf_free(frame);
}

/* A few frames prove that the latch works, and give the first test packet its correction. */
static bool check_latch(struct ethdev *eth)
{
    struct latch *latch = &eth->latch;

    /* A value that nobody has read may block later ones. */
    eth->clock.calls.read_latch(eth->clock.calls.nic, &latch->last_ticks);
    for (unsigned i = 0; latch->samples < LATCH_CHECKS && i < LATCH_TRIES * (latch->samples + 1);
         i++) {
        send_check(eth);
        while (!latch_poll(latch, &eth->clock) && !latch_is_free(latch))
            nanos_sleep(LATCH_POLL);
    }
    latch->missing = latch->rejected = latch->error_count = 0;
    latch->error_sum = 0;
    return latch->samples == LATCH_CHECKS;
}

int ethdev_register_stamps(struct ethdev *eth, struct error *err)
{
    if (rte_mbuf_dyn_rx_timestamp_register(&eth->stamp_offset, &eth->rx_flag) ||
        rte_mbuf_dyn_tx_timestamp_register(&eth->stamp_offset, &eth->tx_flag))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "DPDK has no room for timestamps in its buffers (%s); use --timestamps "
                         "software",
                         rte_strerror(rte_errno));
    return 0;
}

struct stamp_offer ethdev_wanted_stamps(const struct ethdev *eth, const struct port_config *config)
{
    const struct nic_profile *profile = &eth->device.profile;

    if (config->timestamps == TIMESTAMPS_SOFTWARE || profile->clock == PROFILE_CLOCK_NONE)
        return (struct stamp_offer){0};
    return (struct stamp_offer){
        .rx = profile->rx_stamps && (config->receives_tests || config->mirror),
        .tx = config->sends_tests && !config->mirror ? profile->tx_stamps : PROFILE_TX_NONE,
    };
}

static void use_stamps(struct ethdev *eth, const struct stamp_offer *offer)
{
    struct port_info *info = &eth->port.info;

    eth->has_clock = offer->rx || offer->tx != PROFILE_TX_NONE;
    if (offer->rx)
        info->rx_source = STAMP_HARDWARE;
    if (offer->tx == PROFILE_TX_SCHEDULED) {
        info->tx_source = STAMP_SCHEDULED;
        info->schedule_margin = eth->device.profile.schedule_margin;
        info->schedule_horizon = eth->device.profile.schedule_horizon;
    } else if (offer->tx == PROFILE_TX_LATCH) {
        info->tx_source = STAMP_LATCHED;
        eth->queues[0].queue.send = send_latched;
    }
    for (unsigned i = 0; i < info->queues; i++) {
        struct port_queue *queue = &eth->queues[i].queue;

        if (offer->rx) {
            queue->receive = receive_stamped;
            queue->rx_stamps = rx_stamps;
        }
        if (offer->tx == PROFILE_TX_SCHEDULED)
            queue->schedule = schedule;
        if (offer->tx == PROFILE_TX_LATCH)
            queue->tx_correction = eth->latch.correction;
    }
}

/* Takes out of the offer what does not work. why holds the words for as long as the offer. */
static void check_offer(struct ethdev *eth, struct stamp_offer *offer, struct error *why)
{
    /* A scheduler with steps brings its own clock, which is right only in nanoseconds. */
    enum profile_unit unit = offer->calls.step ? PROFILE_UNIT_NS : eth->device.profile.unit;

    if (!offer->rx && offer->tx == PROFILE_TX_NONE)
        return;
    if (eth->byte_time == 0)
        *offer = (struct stamp_offer){.lack = "its link is down, or has no known speed"};
    else if (nic_clock_start(&eth->clock, &offer->calls, unit, why))
        *offer = (struct stamp_offer){.lack = why->message};
    else if (offer->tx == PROFILE_TX_LATCH && !check_latch(eth))
        *offer = (struct stamp_offer){.rx = offer->rx, .lack = "its latch gives no fresh stamps"};
}

static const char *directions(bool rx, bool tx)
{
    if (rx && tx)
        return "";
    return rx ? "receive " : "send ";
}

int ethdev_take_stamps(struct ethdev *eth, struct stamp_offer offer,
                       const struct port_config *config, struct warnings *warnings,
                       struct error *err)
{
    struct port_info *info = &eth->port.info;
    struct error why;

    eth->byte_time = wire_byte_time(info->speed_bps);
    for (unsigned i = 0; i < info->queues; i++)
        eth->queues[i].oldest = host_now();
    check_offer(eth, &offer, &why);
    use_stamps(eth, &offer);

    bool no_rx = (config->receives_tests || config->mirror) && !offer.rx;
    bool no_tx = config->sends_tests && !config->mirror && offer.tx == PROFILE_TX_NONE;

    if (!no_rx && !no_tx)
        return 0;
    if (config->timestamps == TIMESTAMPS_HARDWARE)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "no hardware %stimestamps: %s; use --timestamps auto, or a port for which "
                         "`ippmeter ports` lists them",
                         directions(no_rx, no_tx),
                         offer.lack ? offer.lack : "this kind of device has none");
    if (offer.lack)
        warnings_add(warnings, "port %s takes its %stimestamps in software: %s", info->name,
                     directions(no_rx, no_tx), offer.lack);
    return 0;
}
