#include "engine/tally.h"

#include <stdlib.h>

#include "engine/notes.h"
#include "packet/twamp.h"

/* How long to listen for duplicates of the last packet, beyond the spread of the delays. */
#define LINGER (20 * MILLISECOND)

#define FIRST_WAITING_SIZE 64
#define EVENT_BATCH 64U

_Static_assert(EVENT_BATCH *SETTINGS_MAX_BURST <= ADHERENCE_MAX_PACKETS, "a batch must fit");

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
    if (tally->writer)
        singleton_writer_arrived(tally->writer, tally->stream, &event);
    if (head->untimed)
        tally->arrived_untimed += event.count;
    widen(&tally->path.ttl, units[1].detail.ttl);
    tally->path.dscps |= (uint64_t)1 << (units[1].detail.tos >> 2);
    tally->path.ecns |= 1U << (units[1].detail.tos & 3U);
    if (head->kind != RECORD_ARRIVAL) {
        note_reply(tally, units);
    } else {
        tally->last_detail = units[1];
        tally->last_second = ntp_to_nanos(units[1].detail.claimed >> 32 << 32, head->time);
    }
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

/* Takes the first records that are of this flow's sending, and returns how many. */
static unsigned take_sent(struct tally *tally, const union record_unit *units, unsigned most)
{
    struct sent_event events[EVENT_BATCH];
    uint16_t flow = units->head.flow;
    uint64_t seq = tally->next_seq;
    uint64_t untimed = 0;
    unsigned count = 0;

    most = RTE_MIN(most, EVENT_BATCH);
    do {
        const struct record_head *head = &units[count].head;

        events[count] = (struct sent_event){seq, head->time, head->count, head->untimed};
        untimed += head->untimed ? head->count : 0;
        seq += head->count;
    } while (++count < most && units[count].head.kind == RECORD_SENT &&
             units[count].head.flow == flow);
    tally->next_seq = seq;
    tally->sent_untimed += untimed;
    for (unsigned i = 0; unlikely(tally->dns) && i < count; i++)
        dns_log_sent(tally->dns, &events[i]);
    meter_sent_many(tally->meter, events, count);
    for (unsigned i = 0; tally->writer && i < count; i++)
        singleton_writer_sent(tally->writer, tally->stream, &events[i]);
    adherence_add(&tally->adherence, events, count);
    settle_waiting(tally);
    return count;
}

/* Takes the first records that are of timed arrivals like the last one, in the same second and with
 * the same marks, and returns how many. All that deliver() would note of them is known. */
static unsigned take_alike(struct tally *tally, const union record_unit *units, unsigned most)
{
    struct arrival_event events[EVENT_BATCH];
    const union record_unit last = tally->last_detail;
    uint64_t sent = tally->next_seq - tally->first_seq;
    uint16_t flow = units->head.flow;
    unsigned count = 0;

    for (most = RTE_MIN(most, EVENT_BATCH); count < most; count++, units += 2) {
        const struct record_head *head = &units->head;
        uint64_t position = tally_position(tally, head->seq);
        nanos_t claimed = tally->last_second + ntp_fraction_to_nanos(units[1].detail.claimed);

        if (head->kind != RECORD_ARRIVAL || head->untimed || head->flow != flow ||
            position >= sent || head->count > sent - position ||
            (units[1].detail.claimed ^ last.detail.claimed) >> 32 ||
            units[1].detail.ttl != last.detail.ttl || units[1].detail.tos != last.detail.tos ||
            !tally_claim_is_possible(tally, claimed, head->time))
            break;
        events[count].seq = tally->first_seq + position;
        events[count].time = head->time;
        events[count].claimed = claimed;
        events[count].count = head->count;
        events[count].untimed = false;
    }
    count = (unsigned)meter_arrived_many(tally->meter, events, count);
    for (unsigned i = 0; tally->writer && i < count; i++)
        singleton_writer_arrived(tally->writer, tally->stream, &events[i]);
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
        take_sent(tally, units, 1);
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
    if (units->head.kind == RECORD_SENT)
        return take_sent(tally, units, count);
    if (units->head.kind == RECORD_ARRIVAL && tally->last_second && tally->waiting_count == 0 &&
        !tally->dns) {
        unsigned taken = take_alike(tally, units, count / 2);

        if (taken > 0)
            return 2 * taken;
    }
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
