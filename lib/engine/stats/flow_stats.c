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
    struct flow_stats *stats = calloc(1, sizeof(*stats));

    if (!stats)
        return NULL;
    stats->ops = &no_ops;
    stats->t0 = t0;
    stats->tmax = stream->tmax;
    stats->first_seq = stats->next_seq = stream->first_seq;
    stats->accounted_at = NANOS_NEVER;
    stats->path.ttl.lowest = stats->path.forward_ttl.lowest = UINT8_MAX;
    send_error_init(&stats->send_error, schedule);
    return stats;
}

void flow_stats_destroy(struct flow_stats *stats)
{
    if (stats->meter)
        meter_destroy(stats->meter);
    free(stats->waiting);
    free(stats);
}

static void widen_range(struct ttl_range *range, uint8_t lowest, uint8_t highest)
{
    range->lowest = RTE_MIN(range->lowest, lowest);
    range->highest = RTE_MAX(range->highest, highest);
}

static void update_peer(struct flow_stats *stats, const union record_unit *units)
{
    struct path_evidence *path = &stats->path;
    uint16_t estimate = units[1].detail.estimate;

    if (stats->ops->on_accepted)
        stats->ops->on_accepted(stats, units);
    /* No packet arrives with TTL 0, so that is a reflector which does not fill the field in. */
    if (units->head.has_sender_ttl && units->head.sender_ttl > 0)
        widen_range(&path->forward_ttl, units->head.sender_ttl, units->head.sender_ttl);
    if (path->peer_replied && estimate == stats->last_estimate)
        return;

    nanos_t error = estimate_error(estimate);
    stats->last_estimate = estimate;
    path->peer_replied = true;
    if (!(estimate & ESTIMATE_SYNCHRONIZED) || error == NANOS_UNDEFINED)
        path->peer_unsynchronized = true;
    if (error > path->peer_error)
        path->peer_error = error;
}

static nanos_t reflector_time(const struct flow_stats *stats, const union record_unit *units,
                              uint64_t stamp)
{
    /* All zeros means "not known" (RFC 5905 6). */
    if (stamp == 0)
        return NANOS_UNDEFINED;
    return twamp_stamp_to_nanos(stamp, units[1].detail.estimate, units->head.time,
                                stats->tai_less_utc);
}

static uint32_t packets_in(const struct record_head *head)
{
    return head->kind == RECORD_ARRIVAL ? head->count : 1;
}

static void deliver(struct flow_stats *stats, const union record_unit *units, uint64_t position)
{
    const struct record_head *head = &units->head;
    struct arrival_event event = {
        .seq = stats->first_seq + position,
        .time = head->time,
        .claimed = ntp_to_nanos(units[1].detail.claimed, head->time),
        .count = packets_in(head),
        .untimed = head->untimed,
    };

    if (head->kind != RECORD_ARRIVAL) {
        event.reflector_seq = units[1].detail.reflector_seq;
        event.reflector_rx = reflector_time(stats, units, units[2].reflector.received);
        event.reflector_tx = reflector_time(stats, units, units[2].reflector.sent);
    }
    if (unlikely(stats->ops->on_arrival))
        stats->ops->on_arrival(stats, units, &event);
    if (!flow_stats_claim_is_possible(stats, event.claimed, event.time) ||
        !meter_arrived(stats->meter, &event)) {
        stats->foreign += event.count;
        return;
    }
    if (stats->writer) {
        singleton_writer_arrived(stats->writer, stats->stream, &event);
        stats->stored_arrivals_end = RTE_MAX(stats->stored_arrivals_end, event.seq + event.count);
    }
    if (head->untimed)
        stats->arrived_untimed += event.count;
    widen_range(&stats->path.ttl, units[1].detail.ttl, units[1].detail.ttl);
    stats->path.dscps |= (uint64_t)1 << (units[1].detail.tos >> 2);
    stats->path.ecns |= 1U << (units[1].detail.tos & 3U);
    if (head->kind != RECORD_ARRIVAL)
        update_peer(stats, units);
    last_record_set(&stats->last_record, units, stats->tai_less_utc);
}

/* Delivers an arrival, or counts it as foreign. False if it must wait for its RECORD_SENT. */
static bool try_deliver(struct flow_stats *stats, const union record_unit *units)
{
    uint64_t position = flow_stats_position(stats, units->head.seq);
    uint64_t last = position + packets_in(&units->head) - 1;

    if (last >= position && last < stats->next_seq - stats->first_seq) {
        deliver(stats, units, position);
        return true;
    }
    if (last >= position && last < atomic_load_explicit(stats->handed, memory_order_relaxed))
        return false;
    stats->foreign += packets_in(&units->head);
    return true;
}

static void deliver_waiting(struct flow_stats *stats)
{
    while (stats->waiting_count > 0 &&
           try_deliver(stats, stats->waiting[stats->waiting_head].units)) {
        stats->waiting_head = (stats->waiting_head + 1) % stats->waiting_size;
        stats->waiting_count--;
    }
}

static bool grow_waiting(struct flow_stats *stats)
{
    size_t size = stats->waiting_size ? 2 * stats->waiting_size : FIRST_WAITING_SIZE;
    struct waiting_record *records = realloc(stats->waiting, size * sizeof(*records));

    if (!records)
        return false;
    memcpy(records + stats->waiting_size, records, stats->waiting_head * sizeof(*records));
    stats->waiting = records;
    stats->waiting_size = size;
    return true;
}

void flow_stats_arrived(struct flow_stats *stats, const union record_unit *units)
{
    if (stats->waiting_count == 0 && try_deliver(stats, units))
        return;
    if (stats->waiting_count == stats->waiting_size && !grow_waiting(stats)) {
        stats->out_of_memory = true;
        return;
    }
    memcpy(&stats->waiting[(stats->waiting_head + stats->waiting_count++) % stats->waiting_size],
           units, record_units(units->head.kind) * sizeof(*units));
}

static void record_sent(struct flow_stats *stats, const struct record_head *head)
{
    struct sent_event event = {stats->next_seq, head->time, head->count, head->untimed};

    stats->next_seq += event.count;
    stats->sent_untimed += event.untimed ? event.count : 0;
    if (stats->ops->on_sent)
        stats->ops->on_sent(stats, &event);
    meter_sent(stats->meter, &event);
    if (stats->writer)
        singleton_writer_sent(stats->writer, stats->stream, &event);
    send_error_add(&stats->send_error, &event);
    deliver_waiting(stats);
}

/* Writes a batch to the singleton file. Each arrival goes as soon after its sent event as it can,
 * which compresses best. But a possible duplicate goes after all that was sent before it arrived,
 * since the meter estimates its send time from those events. */
static void store_batch(struct flow_stats *stats, const struct record_batch *records,
                        size_t arrivals)
{
    const struct sent_batch *batch = &records->sent;
    struct sent_event sent = {.seq = batch->seq};
    uint64_t arrived_end = stats->stored_arrivals_end;

    for (size_t i = 0, stored = 0; i <= arrivals; i++) {
        struct arrival_event arrival = {.seq = UINT64_MAX};

        if (i < arrivals)
            arrival = arrival_batch_get(&records->arrivals, i);
        while (stored < batch->length &&
               (sent.seq + sent.count < arrival.seq + arrival.count ||
                (unlikely(arrival.seq < arrived_end) && batch->time[stored] <= arrival.time))) {
            sent_batch_next(batch, stored++, &sent);
            singleton_writer_sent(stats->writer, stats->stream, &sent);
        }
        if (i == arrivals)
            break;
        singleton_writer_arrived(stats->writer, stats->stream, &arrival);
        arrived_end = RTE_MAX(arrived_end, arrival.seq + arrival.count);
    }
    stats->stored_arrivals_end = arrived_end;
}

/* Passes the arrivals among these units to flow_stats_arrived(), except the first `skipped`. */
static void record_arrivals_singly(struct flow_stats *stats, const union record_unit *units,
                                   unsigned count, size_t skipped)
{
    for (unsigned at = 0; at < count; at += record_units(units[at].head.kind)) {
        if (units[at].head.kind == RECORD_SENT)
            continue;
        if (skipped > 0)
            skipped--;
        else
            flow_stats_arrived(stats, &units[at]);
    }
}

/* The fast twin of flow_stats_record(): takes the leading records that can be batched
 * (record_batch.h), and returns how many units they fill. */
static unsigned record_batched(struct flow_stats *stats, const union record_unit *units,
                               unsigned count)
{
    bool in_order = stats->last_record.known && stats->waiting_count == 0;
    struct record_batch records;

    count = record_batch_read(&records, units, count, in_order ? &stats->last_record : NULL);

    size_t batched = records.arrivals.length, taken = 0;

    records.sent.seq = stats->next_seq;
    if (records.sent.length > 0) {
        stats->next_seq += records.sent.packets;
        meter_sent_batch(stats->meter, &records.sent);
        send_error_add_batch(&stats->send_error, &records.sent);
    }
    if (batched > 0 && record_batch_finish(&records.arrivals, &stats->last_record, stats->next_seq,
                                           stats->t0 - CLAIM_TOLERANCE))
        taken = meter_arrived_batch(stats->meter, &records.arrivals);
    if (stats->writer)
        store_batch(stats, &records, taken);
    if (taken < batched)
        record_arrivals_singly(stats, units, count, taken);
    deliver_waiting(stats);
    return count;
}

static void count_icmp_error(struct path_evidence *path, const struct icmp_error_count *seen)
{
    for (unsigned i = 0; i < path->icmp_error_kinds; i++) {
        struct icmp_error_count *old = &path->icmp_error_counts[i];

        if (old->type == seen->type && old->code == seen->code &&
            memcmp(old->from, seen->from, sizeof(old->from)) == 0) {
            old->count += seen->count;
            return;
        }
    }
    if (path->icmp_error_kinds < FLOW_STATS_MAX_ICMP_KINDS)
        path->icmp_error_counts[path->icmp_error_kinds++] = *seen;
}

static void record_icmp_error(struct path_evidence *path, const union record_unit *units)
{
    struct icmp_error_count error = {.type = units[1].icmp_error.type,
                                     .code = units[1].icmp_error.code,
                                     .mtu = units[1].icmp_error.mtu,
                                     .count = 1};

    memcpy(error.from, units[2].address, sizeof(error.from));
    path->icmp_errors++;
    count_icmp_error(path, &error);
}

void flow_stats_add(struct flow_stats *into, const struct flow_stats *from)
{
    struct path_evidence *path = &into->path;

    into->foreign += from->foreign;
    into->sent_untimed += from->sent_untimed;
    into->arrived_untimed += from->arrived_untimed;
    into->out_of_memory |= from->out_of_memory;
    send_error_merge(&into->send_error, &from->send_error);
    widen_range(&path->ttl, from->path.ttl.lowest, from->path.ttl.highest);
    widen_range(&path->forward_ttl, from->path.forward_ttl.lowest, from->path.forward_ttl.highest);
    path->dscps |= from->path.dscps;
    path->ecns |= from->path.ecns;
    path->peer_replied |= from->path.peer_replied;
    path->peer_unsynchronized |= from->path.peer_unsynchronized;
    path->peer_error = RTE_MAX(path->peer_error, from->path.peer_error);
    path->icmp_errors += from->path.icmp_errors;
    for (unsigned i = 0; i < from->path.icmp_error_kinds; i++)
        count_icmp_error(path, &from->path.icmp_error_counts[i]);
}

void flow_stats_record(struct flow_stats *stats, const union record_unit *units)
{
    if (units->head.kind == RECORD_SENT)
        record_sent(stats, &units->head);
    else if (units->head.kind == RECORD_ARRIVAL || units->head.kind == RECORD_REPLY)
        flow_stats_arrived(stats, units);
    else if (units->head.kind == RECORD_ICMP_ERROR)
        record_icmp_error(&stats->path, units);
    else
        stats->ops->record(stats, units);
}

unsigned flow_stats_records(struct flow_stats *stats, const union record_unit *units,
                            unsigned count)
{
    unsigned taken = stats->ops->on_sent ? 0 : record_batched(stats, units, count);

    if (taken > 0)
        return taken;
    flow_stats_record(stats, units);
    return record_units(units->head.kind);
}

nanos_t flow_stats_advance(struct flow_stats *stats, nanos_t now)
{
    if (stats->ops->advance)
        now = stats->ops->advance(stats, now);
    deliver_waiting(stats);
    if (stats->waiting_count > 0)
        now = RTE_MIN(now, stats->waiting[stats->waiting_head].units->head.time);
    meter_advance(stats->meter, now);
    return now;
}

nanos_t flow_stats_linger(const struct meter_progress *progress)
{
    return LINGER + (progress->min == NANOS_UNDEFINED ? 0 : progress->max - progress->min);
}

bool flow_stats_is_done(struct flow_stats *stats, nanos_t now)
{
    const struct send_error *sending = &stats->send_error;

    if (sending->packets < atomic_load_explicit(stats->handed, memory_order_relaxed))
        return false;
    if (sending->packets == 0)
        return true;

    struct meter_progress progress = meter_progress(stats->meter);
    /* Each direction has its own Tmax, so a missing reply is lost in one only after twice that. */
    if (stats->judged_each_way && progress.lost > 0 && now <= sending->last + 2 * stats->tmax)
        return false;
    if (stats->ops->is_done)
        return stats->ops->is_done(stats, now);
    if (progress.pending > 0)
        return false;
    if (stats->accounted_at == NANOS_NEVER)
        stats->accounted_at = now;
    return now > sending->last + stats->tmax ||
           now > stats->accounted_at + flow_stats_linger(&progress);
}
