/* Reads the raw records that `owping -R`, `owstats -R` and `twping -R` print.
 *
 * A record of owping is one direction: "SEQ SENT SYNC ERROR RECEIVED SYNC ERROR TTL", with NTP
 * stamps as 20 digits, and zero for the arrival of a lost packet. One of twping is two
 * directions. */
#include <errno.h>
#include <math.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "packet/twamp/twamp.h"
#include "result/analyze/input.h"

#define STAMP_DIGITS 20
/* NTP seconds are taken to be within 68 years of this: from 1970 to 2106. */
#define ERA_MIDDLE (((nanos_t)1 << 31) * SECOND)
#define MAX_ERROR_S 1e6

struct stamp {
    nanos_t time; /* undefined for zero */
    bool synchronized;
    double error_s;
};

struct one_way_record {
    uint32_t seq;
    struct stamp sent;
    struct stamp received;
};

struct sending {
    uint32_t seq;
    nanos_t time;
};

struct owamp_parser {
    struct row_set *set;
    struct row_stream *stream;
    void *sendings; /* a tree of those in the stream, by seq */
    bool synchronized;
    double error_s; /* the largest of one direction */
};

/* Sets *digits if that is not NULL. */
static bool take_integer(const char **at, uint64_t most, uint64_t *value, size_t *digits)
{
    *at += strspn(*at, " \t");

    size_t length = strspn(*at, "0123456789");

    errno = 0;
    *value = strtoull(*at, NULL, 10);
    *at += length;
    if (digits)
        *digits = length;
    return length > 0 && errno == 0 && *value <= most && strchr(" \t", **at);
}

static bool take_stamp(const char **at, struct stamp *stamp)
{
    uint64_t value, synchronized;
    const char *error;
    size_t digits;

    if (!take_integer(at, UINT64_MAX, &value, &digits) || digits != STAMP_DIGITS ||
        !take_integer(at, 1, &synchronized, NULL))
        return false;
    stamp->time = value ? ntp_to_nanos(value, ERA_MIDDLE) : NANOS_UNDEFINED;
    stamp->synchronized = synchronized;
    error = *at;
    stamp->error_s = strtod(error, (char **)at);
    return *at > error && stamp->error_s >= 0;
}

static bool take_one_way(const char **at, struct one_way_record *way)
{
    uint64_t seq, ttl;

    if (!take_integer(at, UINT32_MAX, &seq, NULL))
        return false;
    way->seq = (uint32_t)seq;
    return take_stamp(at, &way->sent) && take_stamp(at, &way->received) &&
           take_integer(at, UINT8_MAX, &ttl, NULL);
}

/* The number of directions, or 0 if the line is no record. */
static unsigned parse_record(const char *at, struct one_way_record ways[2])
{
    for (unsigned count = 1; count <= 2 && take_one_way(&at, &ways[count - 1]); count++)
        if (!at[strspn(at, " \t")])
            return ways->sent.time == NANOS_UNDEFINED ? 0 : count;
    return 0;
}

bool owamp_begins(const char *line)
{
    struct one_way_record ways[2];

    return parse_record(line, ways) > 0;
}

static int by_seq(const void *left, const void *right)
{
    return COMPARE(((const struct sending *)left)->seq, ((const struct sending *)right)->seq);
}

/* Nothing marks where one session ends. The next shows by a number that was sent a second time. */
static int find_session(struct owamp_parser *parser, const struct one_way_record *way,
                        enum meter_kind kind, struct error *err)
{
    struct sending sending = {way->seq, way->sent.time};
    struct sending **earlier = tfind(&sending, &parser->sendings, by_seq);

    if (!parser->stream || parser->stream->kind != kind ||
        (earlier && (*earlier)->time != sending.time)) {
        tdestroy(parser->sendings, free);
        parser->sendings = NULL;
        parser->stream =
            rows_add_stream(parser->set, kind == METER_ONE_WAY ? "owping" : "twping", kind, err);
        if (!parser->stream)
            return -1;
    } else if (earlier) {
        return 0;
    }

    struct sending *kept = malloc(sizeof(*kept));

    if (kept)
        *kept = sending;
    if (kept && tsearch(kept, &parser->sendings, by_seq))
        return 0;
    free(kept);
    return error_no_memory(err);
}

static int take_record(struct owamp_parser *parser, const struct one_way_record *ways,
                       unsigned count, unsigned long line, struct error *err)
{
    struct row row = row_lost(ways->seq, ways->sent.time, line);
    const struct one_way_record *last = &ways[count - 1];

    if (find_session(parser, ways, count == 1 ? METER_ONE_WAY : METER_REFLECTED, err) < 0)
        return -1;
    if (last->received.time == NANOS_UNDEFINED)
        return rows_append(parser->set, parser->stream, &row, err);
    row.fate = ROW_TIMED;
    row.elapsed = last->received.time - row.time;
    if (count == 2) {
        row.reflector_seq = last->seq;
        row.reflector_rx = ways->received.time;
        row.reflector_tx = last->sent.time;
        if (row.reflector_rx == NANOS_UNDEFINED || row.reflector_tx == NANOS_UNDEFINED)
            row.fate = ROW_UNTIMED;
    }
    for (const struct one_way_record *way = ways; way <= last; way++) {
        parser->synchronized &= way->sent.synchronized && way->received.synchronized;
        parser->error_s = fmax(parser->error_s, way->sent.error_s + way->received.error_s);
    }
    return rows_append(parser->set, parser->stream, &row, err);
}

/* Messages of the programs may stand among the records, but none begins with a digit. */
static int read_records(struct owamp_parser *parser, struct text_reader *text, struct error *err)
{
    struct one_way_record ways[2];
    int status;

    while ((status = text_read_line(text, err)) > 0) {
        unsigned count = parse_record(text->line, ways);

        if (!count && strspn(text->line, "0123456789"))
            return error_set(err, STATUS_BAD_INPUT,
                             "it is not a whole record of `owping -R` or `twping -R`");
        if (count && take_record(parser, ways, count, text->number, err) < 0)
            return -1;
    }
    return status;
}

int owamp_read(struct text_reader *text, struct row_set *set, struct error *err)
{
    struct owamp_parser parser = {.set = set, .synchronized = true};
    int status = read_records(&parser, text, err);

    tdestroy(parser.sendings, free);
    if (status < 0)
        return text_in_line(text, err);

    bool bounded = parser.synchronized && parser.error_s > 0 && parser.error_s < MAX_ERROR_S;

    if (!bounded)
        input_warn_of_clocks(set);
    set->two_clocks = true;
    json_object_set_new(
        set->context, "clock",
        json_pack("{sb so}", "synchronized", bounded, "uncertainty_ns",
                  bounded ? json_integer(llround(ceil(parser.error_s * SECOND))) : json_null()));
    return 0;
}
