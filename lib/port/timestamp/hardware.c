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
/* igc leaves two 32-bit words just before a frame: nanoseconds, then seconds. */
#define PREFIX_WORDS 2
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

static uint16_t receive_prefixed(struct port_queue *base, struct rte_mbuf **frames, uint16_t most)
{
    const struct ethdev *eth = ((struct ethdev_queue *)base)->eth;
    uint16_t count = receive_stamped(base, frames, most);

    for (uint16_t i = 0; i < count; i++) {
        rte_le32_t words[PREFIX_WORDS];

        memcpy(words, rte_pktmbuf_mtod(frames[i], uint8_t *) - sizeof words, sizeof words);
        *stamp_field(eth, frames[i]) =
            (uint64_t)rte_le_to_cpu_32(words[1]) * SECOND + rte_le_to_cpu_32(words[0]);
        frames[i]->ol_flags |= eth->rx_flag;
    }
    return count;
}

/* Some drivers extend 32 bits wrongly, by one more turn for each bad stamp until the traffic
 * pauses. So only the lower 32 bits count, where just one time from least to most has them. */
static nanos_t unwrapped(const struct clock_line *line, uint64_t ticks, nanos_t least, nanos_t most)
{
    uint64_t first = clock_line_ticks(line, least);
    uint64_t nearest = first + (uint32_t)(ticks - first);

    if (clock_line_ticks(line, most) - first >= WRAP)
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

static nanos_t schedule_exactly(struct port_queue *base, struct rte_mbuf *frame, nanos_t time,
                                bool follows)
{
    const struct ethdev *eth = ((struct ethdev_queue *)base)->eth;

    (void)follows;
    *stamp_field(eth, frame) = clock_line_ticks(clock_fit_line(&eth->clock.fit), time);
    frame->ol_flags |= eth->tx_flag;
    return time;
}

/* A frame on an idle wire waits for the next step. One that follows another is given the step
 * before its time: it then leaves no gap, yet a fast wire cannot take it a whole step early. With
 * the NIC's steps up to one step later than these, |true time - stamp| < step in both cases. */
static nanos_t schedule_in_steps(struct port_queue *base, struct rte_mbuf *frame, nanos_t time,
                                 bool follows)
{
    const struct ethdev *eth = ((struct ethdev_queue *)base)->eth;
    const struct clock_line *line = clock_fit_line(&eth->clock.fit);
    uint64_t step = (uint64_t)eth->schedule_step;
    uint64_t ticks = clock_line_ticks(line, time) + (follows ? 0 : step - 1);

    ticks -= ticks % step;
    *stamp_field(eth, frame) = ticks;
    return follows ? time : RTE_MAX(time, clock_line_time(line, ticks));
}

/* Each flagged frame costs mlx5 an entry in its queue, so only the first of a step has the flag. */
static uint16_t send_in_steps(struct port_queue *base, struct rte_mbuf **frames, uint16_t count,
                              nanos_t now)
{
    struct ethdev_queue *queue = (struct ethdev_queue *)base;
    const uint64_t flag = queue->eth->tx_flag;
    uint64_t last = queue->last_step;

    for (size_t i = 0; i < count; i++) {
        uint64_t step = *stamp_field(queue->eth, frames[i]);

        if (step != last)
            frames[i]->ol_flags |= flag;
        last = step;
    }

    uint16_t sent = queue->transmit(base, frames, count, now);

    queue->last_step = sent == count ? last : 0;
    return sent;
}
static uint16_t send_latched(struct port_queue *base, struct rte_mbuf **frames, uint16_t count,
                             nanos_t now)
{
    struct ethdev_queue *queue = (struct ethdev_queue *)base;
    struct latch *latch = &queue->eth->latch;

    /* A sample from a queue in the NIC would spoil the correction long after that has gone. */
    if (count == 0 || queue->behind || !latch_claim(latch))
        return queue->transmit(base, frames, count, now);
    frames[0]->ol_flags |= RTE_MBUF_F_TX_IEEE1588_TMST;

    uint16_t sent = queue->transmit(base, frames, count, now);

    if (sent > 0) {
        latch_arm(latch, now);
    } else {
        frames[0]->ol_flags &= ~RTE_MBUF_F_TX_IEEE1588_TMST;
        latch_give_up(latch);
    }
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

    *latch = (struct latch){0};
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

static void use_on_queue(struct ethdev_queue *queue, const struct stamp_offer *offer)
{
    const struct ethdev *eth = queue->eth;
    bool prefixed = eth->device.profile.quirks & QUIRK_STAMPS_BEFORE_FRAME;
    bool in_steps = offer->tx == PROFILE_TX_SCHEDULED && eth->schedule_step > 1;
    bool latched = offer->tx == PROFILE_TX_LATCH;

    queue->queue.receive = !offer->rx ? queue->collect
                           : prefixed ? receive_prefixed
                                      : receive_stamped;
    queue->queue.rx_stamps = offer->rx ? rx_stamps : NULL;
    queue->queue.send = latched ? send_latched : in_steps ? send_in_steps : queue->transmit;
    if (offer->tx == PROFILE_TX_SCHEDULED)
        queue->queue.schedule = in_steps ? schedule_in_steps : schedule_exactly;
    queue->queue.tx_correction = latched ? eth->latch.correction : 0;
}

static void use_stamps(struct ethdev *eth, const struct stamp_offer *offer)
{
    struct port_info *info = &eth->port.info;

    eth->has_clock = offer->rx || offer->tx != PROFILE_TX_NONE;
    info->rx_source = offer->rx ? STAMP_HARDWARE : STAMP_SOFTWARE;
    info->tx_source = offer->tx == PROFILE_TX_LATCH ? STAMP_LATCHED : STAMP_SOFTWARE;
    if (offer->tx == PROFILE_TX_SCHEDULED) {
        info->tx_source = STAMP_SCHEDULED;
        info->schedule_margin = eth->device.profile.schedule_margin;
        info->schedule_horizon = eth->device.profile.schedule_horizon;
    }
    for (unsigned i = 0; i < info->queues; i++)
        use_on_queue(&eth->queues[i], offer);
    ethdev_watch_backlog(eth);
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

    if (no_rx && eth->rx_hold)
        warnings_add(
            warnings,
            "port %s holds arrivals for up to %s before their software stamp, by how close "
            "together they come; delays and their variation include that, and so does e",
            info->name, nanos_text(eth->rx_hold).text);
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
