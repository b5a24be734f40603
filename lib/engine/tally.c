#include "engine/tally.h"

#include <stdlib.h>

#include "engine/notes.h"
#include "packet/twamp.h"

/* How long to listen for duplicates of the last packet, beyond the spread of the delays. */
#define LINGER (20 * MILLISECOND)

#define FIRST_WAITING_SIZE 64

struct tally *tally_create(const struct stream_settings *stream, nanos_t t0,
                           const struct schedule *schedule)
{
    struct tally *tally = calloc(1, sizeof(*tally));

    if (!tally)
        return NULL;
    tally->t0 = t0;
    tally->tmax = stream->tmax;
    tally->first_seq = tally->next_seq = stream->first_seq;
    tally->accounted_at = NANOS_NEVER;
    tally->path.ttl.lowest = tally->path.forward_ttl.lowest = UINT8_MAX;
    adherence_init(&tally->adherence, schedule);
    return tally;
}

void tally_destroy(struct tally *tally)
{
    if (tally->meter)
        meter_destroy(tally->meter);
    dns_log_destroy(tally->dns);
    free(tally->notes);
    free(tally->waiting);
    free(tally);
}

static void widen(struct ttl_range *range, uint8_t ttl)
{
    range->lowest = ttl < range->lowest ? ttl : range->lowest;
    range->highest = ttl > range->highest ? ttl : range->highest;
}

static void note_reply(struct tally *tally, const union record_unit *units)
{
    struct path_evidence *path = &tally->path;
    uint16_t estimate = units[1].detail.estimate;

    if (tally->notes)
        notes_count(tally, units);
    /* No packet arrives with TTL 0, so that is a reflector which does not fill the field in. */
    if (units->head.has_sender_ttl && units->head.sender_ttl > 0)
        widen(&path->forward_ttl, units->head.sender_ttl);
    if (path->peer_replied && estimate == tally->last_estimate)
        return;

    nanos_t error = estimate_error(estimate);
    tally->last_estimate = estimate;
    path->peer_replied = true;
    if (!(estimate & ESTIMATE_SYNCHRONIZED) || error == NANOS_UNDEFINED)
        path->peer_unsynchronized = true;
    if (error > path->peer_error)
        path->peer_error = error;
}

static nanos_t reflector_time(const struct tally *tally, const union record_unit *units,
                              uint64_t stamp)
{
    /* All zeros means "not known" (RFC 5905 6). */
    if (stamp == 0)
        return NANOS_UNDEFINED;
    return twamp_stamp_to_nanos(stamp, units[1].detail.estimate, units->head.time,
                                tally->tai_less_utc);
}

static uint32_t packets_in(const struct record_head *head)
{
    return head->kind == RECORD_ARRIVAL ? head->count : 1;
}

static void deliver(struct tally *tally, const union record_unit *units, uint64_t position)
{
    const struct record_head *head = &units->head;
    struct arrival_event event = {
        .seq = tally->first_seq + position,
        .time = head->time,
        .claimed = ntp_to_nanos(units[1].detail.claimed, head->time),
        .count = packets_in(head),
        .untimed = head->untimed,
    };

    if (head->kind != RECORD_ARRIVAL) {
        event.reflector_seq = units[1].detail.reflector_seq;
        event.reflector_rx = reflector_time(tally, units, units[2].reflector.received);
        event.reflector_tx = reflector_time(tally, units, units[2].reflector.sent);
    } else if (unlikely(tally->dns)) {
        dns_log_reply(tally->dns, &event, units[1].detail.rcode, units[1].detail.truncated);
    }
    if (!tally_claim_is_possible(tally, event.claimed, event.time) ||
        !meter_arrived(tally->meter, &event)) {
        tally->foreign += event.count;
        return;
    }
    if (tally->writer) {
        singleton_writer_arrived(tally->writer, tally->stream, &event);
        tally->stored_arrivals_end = RTE_MAX(tally->stored_arrivals_end, event.seq + event.count);
    }
    if (head->untimed)
        tally->arrived_untimed += event.count;
    widen(&tally->path.ttl, units[1].detail.ttl);
    tally->path.dscps |= (uint64_t)1 << (units[1].detail.tos >> 2);
    tally->path.ecns |= 1U << (units[1].detail.tos & 3U);
    if (head->kind != RECORD_ARRIVAL)
        note_reply(tally, units);
    exemplar_set(&tally->exemplar, units, tally->tai_less_utc);
}

/* False if the record of the packets' sending has yet to come. */
static bool settle(struct tally *tally, const union record_unit *units)
{
    uint64_t position = tally_position(tally, units->head.seq);
    uint64_t last = position + packets_in(&units->head) - 1;

    if (last >= position && last < tally->next_seq - tally->first_seq) {
        deliver(tally, units, position);
        return true;
    }
    if (last >= position && last < atomic_load_explicit(tally->handed, memory_order_relaxed))
        return false;
    tally->foreign += packets_in(&units->head);
    return true;
}

static void settle_waiting(struct tally *tally)
{
    while (tally->waiting_count > 0 && settle(tally, tally->waiting[tally->waiting_head].units)) {
        tally->waiting_head = (tally->waiting_head + 1) % tally->waiting_size;
        tally->waiting_count--;
    }
}

static bool grow_waiting(struct tally *tally)
{
    size_t size = tally->waiting_size ? 2 * tally->waiting_size : FIRST_WAITING_SIZE;
    struct waiting_record *records = realloc(tally->waiting, size * sizeof(*records));

    if (!records)
        return false;
    memcpy(records + tally->waiting_size, records, tally->waiting_head * sizeof(*records));
    tally->waiting = records;
    tally->waiting_size = size;
    return true;
}

void tally_arrived(struct tally *tally, const union record_unit *units)
{
    if (tally->waiting_count == 0 && settle(tally, units))
        return;
    if (tally->waiting_count == tally->waiting_size && !grow_waiting(tally)) {
        tally->out_of_memory = true;
        return;
    }
    memcpy(&tally->waiting[(tally->waiting_head + tally->waiting_count++) % tally->waiting_size],
           units, record_units(units->head.kind) * sizeof(*units));
}

static void take_sent(struct tally *tally, const struct record_head *head)
{
    struct sent_event event = {tally->next_seq, head->time, head->count, head->untimed};

    tally->next_seq += event.count;
    tally->sent_untimed += event.untimed ? event.count : 0;
    if (tally->dns)
        dns_log_sent(tally->dns, &event);
    meter_sent(tally->meter, &event);
    if (tally->writer)
        singleton_writer_sent(tally->writer, tally->stream, &event);
    adherence_add(&tally->adherence, &event);
    settle_waiting(tally);
}

/* Each arrival follows its sending as closely as it can, which packs best. But one that may be a
 * copy follows all that was sent before it, from which the meter estimates its send time. */
static void store_gathered(struct tally *tally, const struct gathering *gathering, size_t arrivals)
{
    const struct sent_batch *batch = &gathering->sent;
    struct sent_event sent = {.seq = batch->seq};
    uint64_t arrived_end = tally->stored_arrivals_end;

    for (size_t i = 0, stored = 0; i <= arrivals; i++) {
        struct arrival_event arrival = {.seq = UINT64_MAX};

        if (i < arrivals)
            arrival = arrival_batch_get(&gathering->arrivals, i);
        while (stored < batch->length &&
               (sent.seq + sent.count < arrival.seq + arrival.count ||
                (unlikely(arrival.seq < arrived_end) && batch->time[stored] <= arrival.time))) {
            sent_batch_next(batch, stored++, &sent);
            singleton_writer_sent(tally->writer, tally->stream, &sent);
        }
        if (i == arrivals)
            break;
        singleton_writer_arrived(tally->writer, tally->stream, &arrival);
        arrived_end = RTE_MAX(arrived_end, arrival.seq + arrival.count);
    }
    tally->stored_arrivals_end = arrived_end;
}

/* Gives the general code the arrivals among these units, but for the first few. */
static void take_arrivals_after(struct tally *tally, const union record_unit *units, unsigned count,
                                size_t skipped)
{
    for (unsigned at = 0; at < count; at += record_units(units[at].head.kind)) {
        if (units[at].head.kind == RECORD_SENT)
            continue;
        if (skipped > 0)
            skipped--;
        else
            tally_arrived(tally, &units[at]);
    }
}

/* Takes the first records that are ordinary, and returns their units. */
static unsigned take_ordinary(struct tally *tally, const union record_unit *units, unsigned count)
{
    bool in_order = tally->exemplar.known && tally->waiting_count == 0;
    struct gathering gathering;

    count = gather_records(&gathering, units, count, in_order ? &tally->exemplar : NULL);

    size_t gathered = gathering.arrivals.length, taken = 0;

    gathering.sent.seq = tally->next_seq;
    if (gathering.sent.length > 0) {
        tally->next_seq += gathering.sent.packets;
        meter_sent_batch(tally->meter, &gathering.sent);
        adherence_add_batch(&tally->adherence, &gathering.sent);
    }
    if (gathered > 0 && gather_finish(&gathering.arrivals, &tally->exemplar, tally->next_seq,
                                      tally->t0 - CLAIM_TOLERANCE))
        taken = meter_arrived_batch(tally->meter, &gathering.arrivals);
    if (tally->writer)
        store_gathered(tally, &gathering, taken);
    if (taken < gathered)
        take_arrivals_after(tally, units, count, taken);
    settle_waiting(tally);
    return count;
}

static void add_complaint(struct path_evidence *path, const struct complaint *new)
{
    for (unsigned i = 0; i < path->complaint_count; i++) {
        struct complaint *old = &path->complaints[i];

        if (old->type == new->type &&
            old->code == new->code &&memcmp(old->from, new->from, sizeof(old->from)) == 0) {
            old->count += new->count;
            return;
        }
    }
    if (path->complaint_count < TALLY_MAX_COMPLAINTS)
        path->complaints[path->complaint_count++] = *new;
}

static void complained(struct path_evidence *path, const union record_unit *units)
{
    struct complaint complaint = {
        .type = units[1].complaint.type,
        .code = units[1].complaint.code,
        .mtu = units[1].complaint.mtu,
        .count = 1,
    };

    memcpy(complaint.from, units[2].address, sizeof(complaint.from));
    path->icmp_errors++;
    add_complaint(path, &complaint);
}

static void add_range(struct ttl_range *into, struct ttl_range from)
{
    into->lowest = RTE_MIN(into->lowest, from.lowest);
    into->highest = RTE_MAX(into->highest, from.highest);
}

void tally_add(struct tally *into, const struct tally *from)
{
    struct path_evidence *path = &into->path;

    into->foreign += from->foreign;
    into->sent_untimed += from->sent_untimed;
    into->arrived_untimed += from->arrived_untimed;
    into->out_of_memory |= from->out_of_memory;
    adherence_merge(&into->adherence, &from->adherence);
    add_range(&path->ttl, from->path.ttl);
    add_range(&path->forward_ttl, from->path.forward_ttl);
    path->dscps |= from->path.dscps;
    path->ecns |= from->path.ecns;
    path->peer_replied |= from->path.peer_replied;
    path->peer_unsynchronized |= from->path.peer_unsynchronized;
    path->peer_error = RTE_MAX(path->peer_error, from->path.peer_error);
    path->icmp_errors += from->path.icmp_errors;
    for (unsigned i = 0; i < from->path.complaint_count; i++)
        add_complaint(path, &from->path.complaints[i]);
}

void tally_record(struct tally *tally, const union record_unit *units)
{
    if (units->head.kind == RECORD_SENT)
        take_sent(tally, &units->head);
    else if (units->head.kind == RECORD_ARRIVAL || units->head.kind == RECORD_REPLY)
        tally_arrived(tally, units);
    else if (units->head.kind == RECORD_NOTED_REPLY)
        notes_take(tally, units);
    else if (units->head.kind == RECORD_QUERY_ID)
        dns_log_id(tally->dns, tally->first_seq, (uint16_t)units->head.time);
    else
        complained(&tally->path, units);
}

unsigned tally_records(struct tally *tally, const union record_unit *units, unsigned count)
{
    unsigned taken = tally->dns ? 0 : take_ordinary(tally, units, count);

    if (taken > 0)
        return taken;
    tally_record(tally, units);
    return record_units(units->head.kind);
}

nanos_t tally_advance(struct tally *tally, nanos_t now)
{
    if (tally->notes)
        now = notes_advance(tally, now);
    settle_waiting(tally);
    if (tally->waiting_count > 0)
        now = RTE_MIN(now, tally->waiting[tally->waiting_head].units->head.time);
    meter_advance(tally->meter, now);
    return now;
}

nanos_t tally_linger(const struct meter_progress *progress)
{
    return LINGER + (progress->min == NANOS_UNDEFINED ? 0 : progress->max - progress->min);
}

bool tally_is_done(struct tally *tally, nanos_t now)
{
    const struct adherence *sending = &tally->adherence;

    if (sending->packets < atomic_load_explicit(tally->handed, memory_order_relaxed))
        return false;
    if (sending->packets == 0)
        return true;
    if (tally->notes && notes_want_queries(tally->notes))
        return notes_are_done(tally);

    struct meter_progress progress = meter_progress(tally->meter);
    if (progress.pending > 0)
        return false;
    if (tally->accounted_at == NANOS_NEVER)
        tally->accounted_at = now;
    return now > sending->last + tally->tmax || now > tally->accounted_at + tally_linger(&progress);
}
