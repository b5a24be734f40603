#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "result/analyze/rows.h"

/* Send times may disagree by this much, between duplicates or against the numbers' order, before
 * the numbers are taken to have started again. */
#define TIME_TOLERANCE SECOND
/* Without times, only numbers this near to both ends of their range show a wrap. */
#define NEAR_WRAP 1000

static nanos_t arrival(const struct row *row)
{
    if (!row_arrived(row))
        return NANOS_NEVER;
    if (row->elapsed == NANOS_UNDEFINED || row->time == NANOS_UNDEFINED)
        return NANOS_NEVER - 1;
    return row->time + row->elapsed;
}

int rows_by_arrival(const struct row *a, const struct row *b)
{
    if (arrival(a) != arrival(b))
        return COMPARE(arrival(a), arrival(b));
    if (a->arrival_order != b->arrival_order)
        return COMPARE(a->arrival_order, b->arrival_order);
    if (a->seq != b->seq)
        return COMPARE(a->seq, b->seq);
    if (a->fate != b->fate)
        return COMPARE(a->fate, b->fate);
    if (a->time != b->time)
        return COMPARE(b->time, a->time);
    if (a->reflector_seq != b->reflector_seq)
        return COMPARE(a->reflector_seq, b->reflector_seq);
    return a->reflector_rx != b->reflector_rx ? COMPARE(a->reflector_rx, b->reflector_rx)
                                              : COMPARE(a->line, b->line);
}

static int by_seq(const void *left, const void *right)
{
    const struct row *a = left, *b = right;

    return a->seq != b->seq ? COMPARE(a->seq, b->seq) : rows_by_arrival(a, b);
}

static int by_arrival_order(const void *left, const void *right)
{
    const struct row *a = left, *b = right;

    return a->arrival_order != b->arrival_order ? COMPARE(a->arrival_order, b->arrival_order)
                                                : by_seq(a, b);
}

static int by_time(const void *left, const void *right)
{
    const struct row *a = left, *b = right;

    return a->time != b->time ? COMPARE(a->time, b->time) : rows_by_arrival(a, b);
}

static void sort_rows(struct row_stream *stream, int (*order)(const void *, const void *))
{
    rows_sort(stream->rows, stream->count, sizeof(*stream->rows), order);
}

static bool is_in_arrival_order(const struct row_stream *stream)
{
    nanos_t latest = NANOS_UNDEFINED;

    for (size_t i = 0; i < stream->count; i++) {
        if (stream->rows[i].fate != ROW_TIMED)
            continue;
        if (arrival(&stream->rows[i]) < latest)
            return false;
        latest = arrival(&stream->rows[i]);
    }
    return true;
}

/* A packet without a stamp is taken to have arrived with the one in the row before it. */
static void place_untimed(struct row_stream *stream, nanos_t tmax)
{
    nanos_t latest = NANOS_UNDEFINED;

    for (size_t i = 0; i < stream->count; i++) {
        struct row *row = &stream->rows[i];

        if (!row_arrived(row) || row->time == NANOS_UNDEFINED)
            continue;
        if (row->elapsed == NANOS_UNDEFINED) {
            row->elapsed = latest > row->time ? latest - row->time : 0;
            row->elapsed = row->elapsed < tmax ? row->elapsed : tmax;
        }
        latest = arrival(row);
    }
}

/* Places the untimed packets by the order of arrival where that is known, and else forgets it. */
static void use_arrival_order(const struct row_set *set, struct row_stream *stream, nanos_t tmax)
{
    bool numbered = set->arrival_order == ARRIVALS_NUMBERED && set->has_seq;

    if (numbered)
        sort_rows(stream, by_arrival_order);
    if (set->has_time &&
        (numbered || (set->arrival_order <= ARRIVALS_AS_LISTED && is_in_arrival_order(stream))))
        place_untimed(stream, tmax);
    else if (set->arrival_order == ARRIVALS_AS_LISTED || set->arrival_order == ARRIVALS_UNKNOWN)
        for (size_t i = 0; i < stream->count; i++)
            stream->rows[i].arrival_order = 0;
}

/* A row without a time takes one from its neighbours. */
static int fill_times(struct row_stream *stream, struct error *err)
{
    struct row *rows = stream->rows;
    const struct row *before = NULL;

    for (size_t i = 0, next = 0; i < stream->count; i++) {
        if (rows[i].time != NANOS_UNDEFINED) {
            before = &rows[i];
            continue;
        }
        while (next < stream->count && (next < i || rows[next].time == NANOS_UNDEFINED))
            next++;

        const struct row *after = next < stream->count ? &rows[next] : before;

        if (!after)
            return error_set(err, STATUS_BAD_INPUT,
                             "line %u: time: no row of this stream has one; fill the column or "
                             "remove it",
                             rows[i].line);
        rows[i].time = row_time_between(before ? before : after, after, rows[i].seq);
    }
    return 0;
}

static void number_rows(struct row_stream *stream)
{
    for (size_t i = 0; i < stream->count; i++)
        stream->rows[i].seq = i;
}

/* The row after the widest gap. */
static size_t find_widest_gap(const struct row_stream *stream)
{
    const struct row *rows = stream->rows;
    size_t widest = 1;

    for (size_t i = 2; i < stream->count; i++)
        if (rows[i].seq - rows[i - 1].seq > rows[widest].seq - rows[widest - 1].seq)
            widest = i;
    return widest;
}

/* A counter of 16 or 32 bits that wrapped once leaves a gap of more than half its range. */
static void undo_wrap(const struct row_set *set, struct row_stream *stream)
{
    struct row *rows = stream->rows;
    const struct row *last = &rows[stream->count - 1];
    unsigned bits = last->seq <= UINT16_MAX ? 16 : 32;
    uint64_t range = (uint64_t)1 << bits;
    size_t high = find_widest_gap(stream);
    bool has_times =
        set->has_time && rows->time != NANOS_UNDEFINED && last->time != NANOS_UNDEFINED;

    if (last->seq >= range || rows[high].seq - rows[high - 1].seq <= range / 2)
        return;
    if (rows->seq + range - last->seq > range / 4 || (has_times && last->time > rows->time) ||
        (!has_times && rows->seq + range - last->seq > NEAR_WRAP))
        return;
    for (size_t i = 0; i < high; i++)
        rows[i].seq += range;
    sort_rows(stream, by_seq);
    warnings_add(set->warnings, "stream %s: seq is taken to have wrapped at 2^%u", stream->name,
                 bits);
}

static int check_numbers(struct row_set *set, const struct row_stream *stream, struct error *err)
{
    const struct row *rows = stream->rows;
    const struct row *latest = rows;
    bool full_circle = set->may_wrap && rows->seq == 0 && rows[stream->count - 1].seq == UINT16_MAX;

    for (size_t i = 1; i < stream->count; i++) {
        const struct row *row = &rows[i], *previous = &rows[i - 1];
        bool repeated = row->seq == previous->seq;

        if (repeated &&
            (llabs(row->time - previous->time) > TIME_TOLERANCE || (full_circle && row->seq == 0)))
            return error_set(err, STATUS_BAD_INPUT,
                             "line %u: seq %" PRIu64 " is also on line %u, and seems to have "
                             "wrapped or started again; number the packets through, or give each "
                             "run its own stream name",
                             row->line, row->seq, previous->line);
        if (row->time < latest->time - TIME_TOLERANCE)
            return error_set(err, STATUS_BAD_INPUT,
                             "line %u: seq %" PRIu64 " was sent %s before seq %" PRIu64
                             " on line %u; number the packets in the order of sending",
                             row->line, row->seq, nanos_text(latest->time - row->time).text,
                             latest->seq, latest->line);
        latest = row->time > latest->time ? row : latest;
        set->missing += repeated ? 0 : row->seq - previous->seq - 1;
        if (set->missing > ROWS_MAX_MISSING)
            return error_set(err, STATUS_BAD_INPUT,
                             "line %u: seq jumps from %" PRIu64 " to %" PRIu64 ", which would "
                             "make more than %d packets lost; number the packets consecutively, "
                             "or remove the column",
                             row->line, previous->seq, row->seq, ROWS_MAX_MISSING);
    }
    return 0;
}

/* Arrival order is time plus delay, so times that were rounded make up reordering. Packets of a
 * burst share a time too, but not one in whole milliseconds. */
static void warn_of_rounded_times(const struct row_set *set, const struct row_stream *stream)
{
    const struct row *shared = NULL;

    for (const struct row *row = stream->rows; row < stream->rows + stream->count; row++) {
        if (row->fate != ROW_TIMED)
            continue;
        if (row->time % MILLISECOND != 0)
            return;
        if (!shared && row > stream->rows && row[-1].fate == ROW_TIMED && row[-1].seq != row->seq &&
            row[-1].time == row->time)
            shared = row;
    }
    if (shared)
        warnings_add(set->warnings,
                     "stream %s: lines %u and %u have the same time, which seems rounded, so the "
                     "order of arrival and the reordering figures are not reliable",
                     stream->name, MIN(shared[-1].line, shared->line),
                     MAX(shared[-1].line, shared->line));
}

/* Without times, nothing tells a duplicate from a packet of a second run, whose losses would
 * vanish. */
static void warn_of_repeats(const struct row_set *set, const struct row_stream *stream)
{
    for (const struct row *row = stream->rows + 1; row < stream->rows + stream->count; row++) {
        if (row[-1].seq != row->seq)
            continue;
        warnings_add(set->warnings,
                     "stream %s: a repeated seq, as on lines %u and %u, is taken as one packet; if "
                     "the table holds several runs, give each its own stream name",
                     stream->name, row[-1].line, row->line);
        return;
    }
}

int rows_order(struct row_set *set, struct row_stream *stream, nanos_t tmax, struct error *err)
{
    if (stream->count == 0)
        return 0;
    for (size_t i = 0; !set->has_time && i < stream->count; i++)
        stream->rows[i].time = 0;
    use_arrival_order(set, stream, tmax);
    if (set->has_seq) {
        sort_rows(stream, by_seq);
        if (set->may_wrap && stream->count > 1)
            undo_wrap(set, stream);
    } else {
        number_rows(stream);
    }
    if (fill_times(stream, err) < 0)
        return -1;
    if (!set->has_seq && set->has_time) {
        for (size_t i = 0; i < stream->count; i++)
            stream->rows[i].seq = 0;
        sort_rows(stream, by_time);
        number_rows(stream);
    }
    place_untimed(stream, tmax);
    if (check_numbers(set, stream, err) < 0)
        return -1;
    if (set->has_time)
        warn_of_rounded_times(set, stream);
    else if (set->may_wrap)
        warn_of_repeats(set, stream);
    /* Made-up times a microsecond apart keep the meter's work small. */
    for (size_t i = 0; !set->has_time && i < stream->count; i++)
        stream->rows[i].time = (nanos_t)(stream->rows[i].seq - stream->rows->seq) * MICROSECOND;
    return 0;
}
