/* Singletons in memory, from a table or another program's output. They may come in any order, so
 * the file is read whole. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "metrics/meter.h"

#define ROWS_MAX 50000000
/* Sequence numbers without a row, in all streams. More suggest that they are not consecutive. */
#define ROWS_MAX_MISSING 50000000
#define ROWS_MAX_SEQ ((uint64_t)1 << 62)
#define ROWS_MAX_NAME 255

enum row_fate { ROW_TIMED, ROW_UNTIMED, ROW_LOST, ROW_UNDECIDED };

struct row {
    uint64_t seq;
    nanos_t time;    /* or undefined */
    nanos_t elapsed; /* from time to the arrival, the time in a reflector included; or undefined */
    nanos_t reflector_rx;
    nanos_t reflector_tx;
    uint32_t reflector_seq;
    uint32_t line;
    uint32_t arrival_order; /* decides between equal times of arrival; its line, or 0 if unknown */
    enum row_fate fate;
};

/* What the reflector_seq of a stream's rows are. */
enum reflector_numbers {
    NUMBERS_AS_SENT,  /* by the reflector, of whichever kind it is */
    NUMBERS_STATEFUL, /* known to count its replies */
    NUMBERS_UNKNOWN,  /* copies of seq, for want of better */
};

/* What the arrival_order of a set's rows is. */
enum arrival_order {
    ARRIVALS_AS_RECORDED, /* their lines, in another program's record */
    ARRIVALS_AS_LISTED,   /* their lines, which count only if the times do not contradict them */
    ARRIVALS_NUMBERED,    /* from a column */
    ARRIVALS_UNKNOWN,
};

struct row_stream {
    const char *name;
    json_t *context; /* its entry in the set's context */
    enum meter_kind kind;
    enum reflector_numbers numbers;
    struct row *rows;
    size_t count;
    size_t capacity;
};

struct row_set {
    json_t *context; /* as in result.h */
    json_t *indexes; /* of the streams, by name */
    struct warnings *warnings;
    struct row_stream *streams;
    unsigned stream_count;
    size_t row_count;
    uint64_t missing;
    enum arrival_order arrival_order;
    bool has_seq;
    bool has_time;
    bool may_wrap;     /* seq may be a counter of 16 or 32 bits */
    bool lacks_copies; /* duplicates have no rows */
    bool incomplete;
    bool from_run;   /* a run wrote it, and listened for its own Tmax, which it does not record */
    bool two_clocks; /* as in struct replay */
    /* When the recorder stopped listening: undefined if it waited for every packet. The last
     * arrival counts if that is later. */
    nanos_t end;
};

/* Free the set whatever the outcome. */
int rows_init(struct row_set *set, struct warnings *warnings, struct error *err);
void rows_free(struct row_set *set);

struct row_stream *rows_find_stream(const struct row_set *set, const char *name);
/* A name that is taken gets a number after it. */
struct row_stream *rows_add_stream(struct row_set *set, const char *name, enum meter_kind kind,
                                   struct error *err);
/* Refuses times that later sums could not hold. */
int rows_append(struct row_set *set, struct row_stream *stream, const struct row *row,
                struct error *err);

/* Gives every row a number and a time, and each arrival its elapsed time, and sorts the rows by
 * number. Of rows that share one, the first to arrive comes first. */
int rows_order(struct row_set *set, struct row_stream *stream, nanos_t tmax, struct error *err);

/* Orders rows by their arrival, whatever their place in the file. Those that never arrived go last.
 */
int rows_by_arrival(const struct row *a, const struct row *b);

/* qsort(), but quick for what is in order already, as most files are. */
void rows_sort(void *items, size_t count, size_t size, int (*order)(const void *, const void *));

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static inline struct row row_lost(uint64_t seq, nanos_t time, unsigned long line)
{
    return (struct row){.seq = seq,
                        .time = time,
                        .elapsed = NANOS_UNDEFINED,
                        .reflector_rx = NANOS_UNDEFINED,
                        .reflector_tx = NANOS_UNDEFINED,
                        .line = (uint32_t)line,
                        .arrival_order = (uint32_t)line,
                        .fate = ROW_LOST};
}

static inline bool row_arrived(const struct row *row)
{
    return row->fate == ROW_TIMED || row->fate == ROW_UNTIMED;
}

/* The send time of seq, which lies between two rows, if packets left evenly. */
static inline nanos_t row_time_between(const struct row *before, const struct row *after,
                                       uint64_t seq)
{
    if (after->seq == before->seq)
        return before->time;
    return before->time + (nanos_t)((__int128)(after->time - before->time) * (seq - before->seq) /
                                    (after->seq - before->seq));
}
