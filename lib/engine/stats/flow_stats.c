#include "engine/stats/flow_stats.h"

#include <stdlib.h>

#include "packet/twamp/twamp.h"

/* How long to listen for duplicates of the last packet, beyond the spread of the delays. */
#define LINGER (20 * MILLISECOND)

#define FIRST_WAITING_SIZE 64

struct flow_stats *flow_stats_create(const struct stream_settings *stream, nanos_t t0,
                                     const struct schedule *schedule)
{
    static const struct protocol_ops no_ops;
    struct flow_stats *flow_stats = calloc(1, sizeof(*flow_stats));

    if (!flow_stats)
        return NULL;
    flow_stats->ops = &no_ops;
    flow_stats->t0 = t0;
    flow_stats->tmax = stream->tmax;
    flow_stats->first_seq = flow_stats->next_seq = stream->first_seq;
    flow_stats->accounted_at = NANOS_NEVER;
    flow_stats->path.ttl.lowest = flow_stats->path.forward_ttl.lowest = UINT8_MAX;
    send_error_init(&flow_stats->send_error, schedule);
    return flow_stats;
}

void flow_stats_destroy(struct flow_stats *flow_stats)
{
    if (flow_stats->meter)
        meter_destroy(flow_stats->meter);
    free(flow_stats->waiting);
    free(flow_stats);
}

static void widen(struct ttl_range *range, uint8_t ttl)
{
    range->lowest = ttl < range->lowest ? ttl : range->lowest;
    range->highest = ttl > range->highest ? ttl : range->highest;
}

static void note_reply(struct flow_stats *flow_stats, const union record_unit *units)
{
    struct path_evidence *path = &flow_stats->path;
    uint16_t estimate = units[1].detail.estimate;

    if (flow_stats->ops->on_accepted)
        flow_stats->ops->on_accepted(flow_stats, units);
    /* No packet arrives with TTL 0, so that is a reflector which does not fill the field in. */
    if (units->head.has_sender_ttl && units->head.sender_ttl > 0)
        widen(&path->forward_ttl, units->head.sender_ttl);
    if (path->peer_replied && estimate == flow_stats->last_estimate)
        return;

    nanos_t error = estimate_error(estimate);
    flow_stats->last_estimate = estimate;
    path->peer_replied = true;
    if (!(estimate & ESTIMATE_SYNCHRONIZED) || error == NANOS_UNDEFINED)
        path->peer_unsynchronized = true;
    if (error > path->peer_error)
        path->peer_error = error;
}

static nanos_t reflector_time(const struct flow_stats *flow_stats, const union record_unit *units,
                              uint64_t stamp)
{
    /* All zeros means "not known" (RFC 5905 6). */
    if (stamp == 0)
        return NANOS_UNDEFINED;
    return twamp_stamp_to_nanos(stamp, units[1].detail.estimate, units->head.time,
                                flow_stats->tai_less_utc);
}

static uint32_t packets_in(const struct record_head *head)
{
    return head->kind == RECORD_ARRIVAL ? head->count : 1;
}

static void deliver(struct flow_stats *flow_stats, const union record_unit *units,
                    uint64_t position)
{
    const struct record_head *head = &units->head;
    struct arrival_event event = {
        .seq = flow_stats->first_seq + position,
        .time = head->time,
        .claimed = ntp_to_nanos(units[1].detail.claimed, head->time),
        .count = packets_in(head),
        .untimed = head->untimed,
    };

    if (head->kind != RECORD_ARRIVAL) {
        event.reflector_seq = units[1].detail.reflector_seq;
        event.reflector_rx = reflector_time(flow_stats, units, units[2].reflector.received);
        event.reflector_tx = reflector_time(flow_stats, units, units[2].reflector.sent);
    }
    if (unlikely(flow_stats->ops->on_arrival))
        flow_stats->ops->on_arrival(flow_stats, units, &event);
    if (!flow_stats_claim_is_possible(flow_stats, event.claimed, event.time) ||
        !meter_arrived(flow_stats->meter, &event)) {
        flow_stats->foreign += event.count;
        return;
    }
    if (flow_stats->writer) {
        singleton_writer_arrived(flow_stats->writer, flow_stats->stream, &event);
        flow_stats->stored_arrivals_end =
            RTE_MAX(flow_stats->stored_arrivals_end, event.seq + event.count);
    }
    if (head->untimed)
        flow_stats->arrived_untimed += event.count;
    widen(&flow_stats->path.ttl, units[1].detail.ttl);
    flow_stats->path.dscps |= (uint64_t)1 << (units[1].detail.tos >> 2);
    flow_stats->path.ecns |= 1U << (units[1].detail.tos & 3U);
    if (head->kind != RECORD_ARRIVAL)
        note_reply(flow_stats, units);
    last_record_set(&flow_stats->last_record, units, flow_stats->tai_less_utc);
}

/* False if the record of the packets' sending has yet to come. */
static bool settle(struct flow_stats *flow_stats, const union record_unit *units)
{
    uint64_t position = flow_stats_position(flow_stats, units->head.seq);
    uint64_t last = position + packets_in(&units->head) - 1;

    if (last >= position && last < flow_stats->next_seq - flow_stats->first_seq) {
        deliver(flow_stats, units, position);
        return true;
    }
    if (last >= position && last < atomic_load_explicit(flow_stats->handed, memory_order_relaxed))
        return false;
    flow_stats->foreign += packets_in(&units->head);
    return true;
}

static void settle_waiting(struct flow_stats *flow_stats)
{
    while (flow_stats->waiting_count > 0 &&
           settle(flow_stats, flow_stats->waiting[flow_stats->waiting_head].units)) {
        flow_stats->waiting_head = (flow_stats->waiting_head + 1) % flow_stats->waiting_size;
        flow_stats->waiting_count--;
    }
}

static bool grow_waiting(struct flow_stats *flow_stats)
{
    size_t size = flow_stats->waiting_size ? 2 * flow_stats->waiting_size : FIRST_WAITING_SIZE;
    struct waiting_record *records = realloc(flow_stats->waiting, size * sizeof(*records));

    if (!records)
        return false;
    memcpy(records + flow_stats->waiting_size, records,
           flow_stats->waiting_head * sizeof(*records));
    flow_stats->waiting = records;
    flow_stats->waiting_size = size;
    return true;
}

void flow_stats_arrived(struct flow_stats *flow_stats, const union record_unit *units)
{
    if (flow_stats->waiting_count == 0 && settle(flow_stats, units))
        return;
    if (flow_stats->waiting_count == flow_stats->waiting_size && !grow_waiting(flow_stats)) {
        flow_stats->out_of_memory = true;
        return;
    }
    memcpy(&flow_stats->waiting[(flow_stats->waiting_head + flow_stats->waiting_count++) %
                                flow_stats->waiting_size],
           units, record_units(units->head.kind) * sizeof(*units));
}

static void take_sent(struct flow_stats *flow_stats, const struct record_head *head)
{
    struct sent_event event = {flow_stats->next_seq, head->time, head->count, head->untimed};

    flow_stats->next_seq += event.count;
    flow_stats->sent_untimed += event.untimed ? event.count : 0;
    if (flow_stats->ops->on_sent)
        flow_stats->ops->on_sent(flow_stats, &event);
    meter_sent(flow_stats->meter, &event);
    if (flow_stats->writer)
        singleton_writer_sent(flow_stats->writer, flow_stats->stream, &event);
    send_error_add(&flow_stats->send_error, &event);
    settle_waiting(flow_stats);
}

/* Each arrival follows its sending as closely as it can, which packs best. But one that may be a
 * copy follows all that was sent before it, from which the meter estimates its send time. */
static void store_gathered(struct flow_stats *flow_stats, const struct record_batch *record_batch,
                           size_t arrivals)
{
    const struct sent_batch *batch = &record_batch->sent;
    struct sent_event sent = {.seq = batch->seq};
    uint64_t arrived_end = flow_stats->stored_arrivals_end;

    for (size_t i = 0, stored = 0; i <= arrivals; i++) {
        struct arrival_event arrival = {.seq = UINT64_MAX};

        if (i < arrivals)
            arrival = arrival_batch_get(&record_batch->arrivals, i);
        while (stored < batch->length &&
               (sent.seq + sent.count < arrival.seq + arrival.count ||
                (unlikely(arrival.seq < arrived_end) && batch->time[stored] <= arrival.time))) {
            sent_batch_next(batch, stored++, &sent);
            singleton_writer_sent(flow_stats->writer, flow_stats->stream, &sent);
        }
        if (i == arrivals)
            break;
        singleton_writer_arrived(flow_stats->writer, flow_stats->stream, &arrival);
        arrived_end = RTE_MAX(arrived_end, arrival.seq + arrival.count);
    }
    flow_stats->stored_arrivals_end = arrived_end;
}

/* Gives the general code the arrivals among these units, but for the first few. */
static void take_arrivals_after(struct flow_stats *flow_stats, const union record_unit *units,
                                unsigned count, size_t skipped)
{
    for (unsigned at = 0; at < count; at += record_units(units[at].head.kind)) {
        if (units[at].head.kind == RECORD_SENT)
            continue;
        if (skipped > 0)
            skipped--;
        else
            flow_stats_arrived(flow_stats, &units[at]);
    }
}

/* Takes the first records that are ordinary, and returns their units. */
static unsigned take_ordinary(struct flow_stats *flow_stats, const union record_unit *units,
                              unsigned count)
{
    bool in_order = flow_stats->last_record.known && flow_stats->waiting_count == 0;
    struct record_batch record_batch;

    count = record_batch_records(&record_batch, units, count,
                                 in_order ? &flow_stats->last_record : NULL);

    size_t gathered = record_batch.arrivals.length, taken = 0;

    record_batch.sent.seq = flow_stats->next_seq;
    if (record_batch.sent.length > 0) {
        flow_stats->next_seq += record_batch.sent.packets;
        meter_sent_batch(flow_stats->meter, &record_batch.sent);
        send_error_add_batch(&flow_stats->send_error, &record_batch.sent);
    }
    if (gathered > 0 && record_batch_finish(&record_batch.arrivals, &flow_stats->last_record,
                                            flow_stats->next_seq, flow_stats->t0 - CLAIM_TOLERANCE))
        taken = meter_arrived_batch(flow_stats->meter, &record_batch.arrivals);
    if (flow_stats->writer)
        store_gathered(flow_stats, &record_batch, taken);
    if (taken < gathered)
        take_arrivals_after(flow_stats, units, count, taken);
    settle_waiting(flow_stats);
    return count;
}

static void count_icmp_error(struct path_evidence *path, const struct icmp_error_count *new)
{
    for (unsigned i = 0; i < path->icmp_error_kinds; i++) {
        struct icmp_error_count *old = &path->icmp_error_counts[i];

        if (old->type == new->type &&
            old->code == new->code &&memcmp(old->from, new->from, sizeof(old->from)) == 0) {
            old->count += new->count;
            return;
        }
    }
    if (path->icmp_error_kinds < FLOW_STATS_MAX_ICMP_KINDS)
        path->icmp_error_counts[path->icmp_error_kinds++] = *new;
}

static void complained(struct path_evidence *path, const union record_unit *units)
{
    struct icmp_error_count icmp_error_count = {
        .type = units[1].icmp_error_count.type,
        .code = units[1].icmp_error_count.code,
        .mtu = units[1].icmp_error_count.mtu,
        .count = 1,
    };

    memcpy(icmp_error_count.from, units[2].address, sizeof(icmp_error_count.from));
    path->icmp_errors++;
    count_icmp_error(path, &icmp_error_count);
}

static void add_range(struct ttl_range *into, struct ttl_range from)
{
    into->lowest = RTE_MIN(into->lowest, from.lowest);
    into->highest = RTE_MAX(into->highest, from.highest);
}

void flow_stats_add(struct flow_stats *into, const struct flow_stats *from)
{
    struct path_evidence *path = &into->path;

    into->foreign += from->foreign;
    into->sent_untimed += from->sent_untimed;
    into->arrived_untimed += from->arrived_untimed;
    into->out_of_memory |= from->out_of_memory;
    send_error_merge(&into->send_error, &from->send_error);
    add_range(&path->ttl, from->path.ttl);
    add_range(&path->forward_ttl, from->path.forward_ttl);
    path->dscps |= from->path.dscps;
    path->ecns |= from->path.ecns;
    path->peer_replied |= from->path.peer_replied;
    path->peer_unsynchronized |= from->path.peer_unsynchronized;
    path->peer_error = RTE_MAX(path->peer_error, from->path.peer_error);
    path->icmp_errors += from->path.icmp_errors;
    for (unsigned i = 0; i < from->path.icmp_error_kinds; i++)
        count_icmp_error(path, &from->path.icmp_error_counts[i]);
}

void flow_stats_record(struct flow_stats *flow_stats, const union record_unit *units)
{
    if (units->head.kind == RECORD_SENT)
        take_sent(flow_stats, &units->head);
    else if (units->head.kind == RECORD_ARRIVAL || units->head.kind == RECORD_REPLY)
        flow_stats_arrived(flow_stats, units);
    else if (units->head.kind == RECORD_ICMP_ERROR)
        complained(&flow_stats->path, units);
    else
        flow_stats->ops->record(flow_stats, units);
}

unsigned flow_stats_records(struct flow_stats *flow_stats, const union record_unit *units,
                            unsigned count)
{
    unsigned taken = flow_stats->ops->on_sent ? 0 : take_ordinary(flow_stats, units, count);

    if (taken > 0)
        return taken;
    flow_stats_record(flow_stats, units);
    return record_units(units->head.kind);
}

nanos_t flow_stats_advance(struct flow_stats *flow_stats, nanos_t now)
{
    if (flow_stats->ops->advance)
        now = flow_stats->ops->advance(flow_stats, now);
    settle_waiting(flow_stats);
    if (flow_stats->waiting_count > 0)
        now = RTE_MIN(now, flow_stats->waiting[flow_stats->waiting_head].units->head.time);
    meter_advance(flow_stats->meter, now);
    return now;
}

nanos_t flow_stats_linger(const struct meter_progress *progress)
{
    return LINGER + (progress->min == NANOS_UNDEFINED ? 0 : progress->max - progress->min);
}

bool flow_stats_is_done(struct flow_stats *flow_stats, nanos_t now)
{
    const struct send_error *sending = &flow_stats->send_error;

    if (sending->packets < atomic_load_explicit(flow_stats->handed, memory_order_relaxed))
        return false;
    if (sending->packets == 0)
        return true;
    if (flow_stats->ops->is_done)
        return flow_stats->ops->is_done(flow_stats, now);

    struct meter_progress progress = meter_progress(flow_stats->meter);
    if (progress.pending > 0)
        return false;
    if (flow_stats->accounted_at == NANOS_NEVER)
        flow_stats->accounted_at = now;
    return now > sending->last + flow_stats->tmax ||
           now > flow_stats->accounted_at + flow_stats_linger(&progress);
}
