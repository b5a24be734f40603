#include <stdlib.h>

#include "metrics/duplication/duplicates.h"
#include "metrics/loss/periods.h"
#include "metrics/meter_private.h"

#define DEFAULT_MEMORY_LIMIT ((size_t)64 << 20)
#define MIN_DEFAULT_LATE_WINDOW (3 * SECOND)

static struct meter_config with_defaults(struct meter_config config)
{
    if (config.memory_limit == 0)
        config.memory_limit = DEFAULT_MEMORY_LIMIT;
    if (config.tmax > SPAN_LIMIT / 2)
        config.tmax = SPAN_LIMIT / 2;
    if (config.late_window <= 0)
        config.late_window =
            config.tmax > MIN_DEFAULT_LATE_WINDOW ? config.tmax : MIN_DEFAULT_LATE_WINDOW;
    /* Each direction of a round trip has its own Tmax. */
    if (config.kind == METER_REFLECTED && config.late_window < config.tmax)
        config.late_window = config.tmax;
    if (config.late_window > SPAN_LIMIT / 2)
        config.late_window = SPAN_LIMIT / 2;
    return config;
}

struct meter *meter_create(const struct meter_config *config)
{
    struct meter *meter = calloc(1, sizeof(*meter));

    if (!meter)
        return NULL;
    meter->config = with_defaults(*config);
    meter->undecided_from = UINT64_MAX;
    for (enum direction direction = 0; direction < DIRECTION_COUNT; direction++)
        sample_init(&meter->samples[direction], &meter->config, direction, &meter->out_of_memory);
    meter->path =
        &meter->samples[config->kind == METER_ONE_WAY ? DIRECTION_ONE_WAY : DIRECTION_ROUND_TRIP];
    sent_log_init(&meter->sent_log, &meter->config, &meter->out_of_memory);
    reorder_init(&meter->order, meter->path, true);
    seqset_init(&meter->late, &meter->out_of_memory);
    seqset_init(&meter->duplicated, &meter->out_of_memory);
    split_init(&meter->split, &meter->config, &meter->samples[DIRECTION_ONE_WAY],
               &meter->samples[DIRECTION_REVERSE], meter->unseen);
    if (meter->out_of_memory) {
        meter_destroy(meter);
        return NULL;
    }
    return meter;
}

void meter_destroy(struct meter *meter)
{
    if (!meter)
        return;
    split_free(&meter->split);
    seqset_free(&meter->duplicated);
    seqset_free(&meter->late);
    reorder_free(&meter->order);
    sent_log_free(&meter->sent_log);
    for (enum direction direction = 0; direction < DIRECTION_COUNT; direction++)
        sample_free(&meter->samples[direction]);
    free(meter);
}

void meter_sent(struct meter *meter, const struct sent_event *event)
{
    if (event->count == 0 || meter->out_of_memory)
        return;
    sent_log_add(&meter->sent_log, event);
    if (interval_is_inside(meter->sent_log.interval))
        meter->sent += event->count;
}

static inline nanos_t path_delay(const struct meter *meter, const struct sent_range *sent,
                                 const struct arrival_event *event)
{
    if (sent->untimed || event->untimed)
        return NANOS_UNDEFINED;

    nanos_t delay = span_between(sent->time, event->time);
    if (meter->config.kind == METER_REFLECTED)
        return span_between(span_between(event->reflector_rx, event->reflector_tx), delay);
    return delay;
}

/* event is NULL for packets that did not arrive. */
static void emit_singletons(const struct meter *meter, const struct sent_range *sent,
                            const struct arrival_event *event, enum singleton_fate fate)
{
    if (!meter->config.on_singleton || !interval_is_inside(sent->interval))
        return;

    bool reflected = event && meter->config.kind == METER_REFLECTED;
    struct singleton singleton = {
        .fate = fate,
        .sent = sent->time,
        .arrived = event ? event->time : NANOS_UNDEFINED,
        .delay = event ? path_delay(meter, sent, event) : NANOS_UNDEFINED,
        .reflector_seq = reflected ? event->reflector_seq : 0,
        .reflector_rx = reflected ? event->reflector_rx : NANOS_UNDEFINED,
        .reflector_tx = reflected ? event->reflector_tx : NANOS_UNDEFINED,
    };
    for (singleton.seq = sent->range.seq; singleton.seq < range_end(&sent->range); singleton.seq++)
        meter->config.on_singleton(meter->config.arg, &singleton);
}

static void pass_to_split(struct meter *meter, const struct sent_range *sent,
                          const struct arrival_event *event, bool first, bool late)
{
    if (meter->config.kind == METER_REFLECTED)
        split_reply(&meter->split, &(struct reply){event, sent, first, late});
}

static inline bool is_within_tmax(const struct meter *meter, const struct sent_range *sent,
                                  const struct arrival_event *event)
{
    return event->time <= time_plus(sent->time, meter->config.tmax);
}

/* Software handles a packet before it leaves and after it arrives, so its times bound the delay. */
static void bound_unstamped(struct meter *meter, const struct sent_range *sent,
                            const struct arrival_event *event)
{
    nanos_t rough = span_between(sent->time, event->time);
    nanos_t residence = meter->config.kind == METER_REFLECTED
                            ? span_between(event->reflector_rx, event->reflector_tx)
                            : 0;

    delay_bounds_add(&path_unseen(meter)->unstamped, span_between(residence, rough),
                     span_between(residence, rough), sent->range.count);
}

static __attribute__((noinline)) void emit_received(struct meter *meter,
                                                    const struct sent_range *first, uint64_t count,
                                                    const struct arrival_event *event)
{
    struct sent_range sent = *first;

    sent.range.count = count;
    emit_singletons(meter, &sent, event,
                    path_delay(meter, &sent, event) == NANOS_UNDEFINED ? SINGLETON_UNTIMED
                                                                       : SINGLETON_RECEIVED);
    pass_to_split(meter, &sent, event, true, false);
}

static void receive(struct meter *meter, const struct sent_range *sent,
                    const struct arrival_event *event)
{
    nanos_t delay = path_delay(meter, sent, event);

    if (interval_is_inside(sent->interval)) {
        meter->received += sent->range.count;
        sample_receive(meter->path, sent->interval, delay, sent->range.count);
        unseen_add_arrival(path_unseen(meter), event->time);
        if (delay == NANOS_UNDEFINED)
            bound_unstamped(meter, sent, event);
        reorder_arrive(&meter->order,
                       &(struct reorder_packets){sent->range.seq, sent->range.count, delay,
                                                 arrival_stamp(event), sent->interval});
    }
    emit_received(meter, sent, sent->range.count, event);
}

/* A late packet stays in the sent log, and is counted as lost when it expires. */
static void receive_late(struct meter *meter, const struct sent_range *sent,
                         const struct arrival_event *event)
{
    for (uint64_t seq = sent->range.seq; seq < range_end(&sent->range); seq++)
        seqset_add(&meter->late, seq);
    sample_counts(meter->path, sent->interval)->late += sent->range.count;
    if (interval_is_inside(sent->interval))
        tmax_margins_add(&path_unseen(meter)->lost,
                         sent->untimed || event->untimed
                             ? 0
                             : span_between(time_plus(sent->time, meter->config.tmax), event->time),
                         sent->range.count);
    emit_singletons(meter, sent, event, SINGLETON_LATE);
    pass_to_split(meter, sent, event, true, true);
}

/* RFC 5560 2.4 counts the copies that come within Tmax, of packets that were not lost. */
static void receive_duplicate(struct meter *meter, const struct sent_range *sent,
                              const struct arrival_event *event, bool was_lost)
{
    bool late = was_lost || !is_within_tmax(meter, sent, event);
    struct sent_range copy = *sent;

    if (sent->estimated && event->claimed != NANOS_UNDEFINED)
        copy.time = event->claimed;
    if (!late)
        duplicates_count(meter->path, sent->interval, &meter->duplicated, sent->range.seq);
    emit_singletons(meter, &copy, event, SINGLETON_DUPLICATE);
    pass_to_split(meter, sent, event, false, late);
}

/* Takes the leading packets of `sent` that share a fate, and shortens `sent` to them. */
static void receive_awaited(struct meter *meter, struct sent_range *sent,
                            const struct arrival_event *event)
{
    sent->range.count = seqset_same_count(&meter->late, sent->range.seq, sent->range.count);
    if (seqset_has(&meter->late, sent->range.seq)) {
        receive_duplicate(meter, sent, event, true);
    } else if (sent->range.seq < meter->sent_log.expired_below ||
               !is_within_tmax(meter, sent, event)) {
        receive_late(meter, sent, event);
    } else {
        sent_log_take(&meter->sent_log, &sent->range);
        receive(meter, sent, event);
    }
}

static bool could_have_sent(const struct meter *meter, const struct arrival_event *event,
                            uint64_t from)
{
    struct sent_range sent;

    for (uint64_t seq = from; seq - event->seq < event->count; seq += sent.range.count)
        if (sent_log_find(&meter->sent_log, event, seq, &sent) == PACKET_IMPOSSIBLE)
            return false;
    return true;
}

static __attribute__((noinline)) bool arrive_general(struct meter *meter,
                                                     const struct arrival_event *event)
{
    struct sent_range sent;

    for (uint64_t seq = event->seq; seq - event->seq < event->count; seq += sent.range.count) {
        enum packet_state state = sent_log_find(&meter->sent_log, event, seq, &sent);

        if (state == PACKET_IMPOSSIBLE ||
            (seq == event->seq && !could_have_sent(meter, event, range_end(&sent.range))))
            return false;
        if (state == PACKET_AWAITED)
            receive_awaited(meter, &sent, event);
        else if (state == PACKET_ARRIVED)
            receive_duplicate(meter, &sent, event, false);
    }
    return true;
}

/* Nearly every arrival is of the first packets in flight and follows on from the last one.
 * meter_arrived() has a fast path for those, whose general twin is arrive_general(). */
static inline bool is_next_expected(const struct meter *meter, const struct sent_range *first,
                                    const struct arrival_event *event)
{
    return !event->untimed && !first->untimed && event->seq == first->range.seq &&
           event->count <= first->range.count && event->seq == meter->order.next_expected &&
           event->seq >= meter->late.end && interval_is_inside(first->interval) &&
           is_within_tmax(meter, first, event) &&
           sent_log_claim_fits(&meter->sent_log, event->claimed, first->time, first->time);
}

bool meter_arrived(struct meter *meter, const struct arrival_event *event)
{
    uint64_t count = event->count;
    struct sent_range first;

    if (count != 1 && (count == 0 || meter->config.kind == METER_REFLECTED))
        return false;
    if (meter->out_of_memory)
        return true;
    if (!in_flight_front(&meter->sent_log.in_flight, &first) ||
        !is_next_expected(meter, &first, event))
        return arrive_general(meter, event);

    nanos_t delay = path_delay(meter, &first, event);
    meter->received += count;
    reorder_follow(&meter->order, first.interval, delay, count);
    sample_receive(meter->path, first.interval, delay, count);
    unseen_add_arrival(path_unseen(meter), event->time);
    if (meter->config.on_singleton || meter->config.kind == METER_REFLECTED)
        emit_received(meter, &first, count, event);
    in_flight_take(&meter->sent_log.in_flight, count);
    return true;
}

/* Moves the first packets of rest that share a fate to part. False when none are left. */
static bool next_failed(const struct meter *meter, struct sent_range *rest, struct sent_range *part,
                        enum singleton_fate *fate)
{
    if (rest->range.count == 0)
        return false;
    *part = *rest;
    part->range.count = seqset_same_count(&meter->late, rest->range.seq, rest->range.count);
    rest->range =
        (struct seq_range){range_end(&part->range), rest->range.count - part->range.count};
    if (seqset_has(&meter->late, part->range.seq))
        *fate = SINGLETON_LATE;
    else
        *fate = part->range.seq < meter->undecided_from ? SINGLETON_LOST : SINGLETON_UNDECIDED;
    return true;
}

static void expire(struct meter *meter, nanos_t before)
{
    struct sent_range rest;
    struct sent_range part;
    enum singleton_fate fate;

    while (sent_log_expire(&meter->sent_log, before, &rest)) {
        while (interval_is_inside(rest.interval) && next_failed(meter, &rest, &part, &fate)) {
            if (fate == SINGLETON_UNDECIDED) {
                sample_counts(meter->path, part.interval)->undecided += part.range.count;
                continue;
            }
            meter->lost += part.range.count;
            periods_count_lost(meter->path, part.interval,
                               &(struct loss_period){part.range.seq, part.time, part.range.count});
        }
    }
    reorder_drop_below(&meter->order, meter->sent_log.expired_below);
}

static void forget(struct meter *meter, nanos_t before)
{
    struct sent_range rest;
    struct sent_range part;
    enum singleton_fate fate;

    while (sent_log_forget(&meter->sent_log, before, &rest)) {
        while (next_failed(meter, &rest, &part, &fate)) {
            if (fate != SINGLETON_LATE)
                emit_singletons(meter, &part, NULL, fate);
            if (meter->config.kind == METER_REFLECTED)
                split_request_failed(&meter->split, &part, fate);
        }
    }
}

/* Before a range of replies is settled, the split is given just the requests that failed up to that
 * range's arrival. So the outcome is the same however far one call advances. */
static void settle(struct meter *meter, nanos_t before)
{
    while (split_next_arrived(&meter->split) < before) {
        forget(meter, split_next_arrived(&meter->split));
        split_settle_next(&meter->split, meter->sent_log.first_seq);
    }
    forget(meter, before);
}

void meter_advance(struct meter *meter, nanos_t now)
{
    nanos_t expiry = time_plus(now, -meter->config.tmax);
    nanos_t horizon = time_plus(expiry, -meter->config.late_window);

    if (meter->out_of_memory)
        return;
    expire(meter, expiry);
    sample_close(meter->path, sent_log_intervals_ended(&meter->sent_log, expiry));
    settle(meter, horizon);

    uint64_t forgotten_below = sent_log_drop_marks(&meter->sent_log, horizon);
    seqset_drop_below(&meter->late, forgotten_below);
    seqset_drop_below(&meter->duplicated, forgotten_below);
    if (meter->config.kind == METER_REFLECTED)
        split_advance(&meter->split, forgotten_below,
                      sent_log_intervals_ended(&meter->sent_log, horizon));
}

void meter_reflector_ended(struct meter *meter, uint32_t next_number)
{
    meter->split.has_end = meter->split.proven_stateful = true;
    meter->split.end_number = next_number;
}

struct meter_progress meter_progress(const struct meter *meter)
{
    struct moments moments = sample_moments(meter->path);

    return (struct meter_progress){
        .sent = meter->sent,
        .received = meter->received,
        .lost = meter->lost,
        .pending = meter->sent - meter->received - meter->lost,
        .min = moments.count ? moments.min : NANOS_UNDEFINED,
        .mean = moments_mean(&moments).whole,
        .max = moments.count ? moments.max : NANOS_UNDEFINED,
    };
}

static void end_samples(struct meter *meter, nanos_t now)
{
    meter->split.listened_until = now;
    meter_advance(meter, now);
    /* Nothing more will be given, so a packet that has had exactly Tmax is lost too. */
    expire(meter, time_plus(now, 1 - meter->config.tmax));
    meter->undecided_from = meter->sent_log.expired_below;
    expire(meter, NANOS_NEVER);
    settle(meter, NANOS_NEVER);
    sample_finish(meter->path, meter->sent_log.last_interval);
    if (meter->config.kind == METER_REFLECTED) {
        split_finish(&meter->split, meter->sent_log.last_interval);
        meter_withhold_unproven(meter);
    }
}

int meter_finish(struct meter *meter, nanos_t now, struct error *err)
{
    if (!meter->finished && !meter->out_of_memory)
        end_samples(meter, now);
    meter->finished = true;
    if (meter->out_of_memory)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "the statistics ran out of memory: use a longer interval, a shorter "
                         "tmax or fewer streams");
    return 0;
}
