/* Reads the JSON of `irtt client -o`. It spends over a kilobyte on a packet, so each is parsed
 * alone, and the document is never in memory whole. */
#include <string.h>

#include "result/analyze/input.h"
#include "result/json.h"
#include "result/singletons/block.h"

#define MAX_VALUE_SIZE (64U << 10)
#define JSON_FORMAT 1

struct irtt_parser {
    struct row_set *set;
    struct text_reader *text;
    struct row_stream *stream;
    json_t *head;         /* the members that are of use, apart from the packets */
    bool has_packets;     /* there was a list of them */
    bool lacks_stamps;    /* a reply did not carry both of the server's */
    bool loss_unplaced;   /* a loss so far has no direction */
    bool lacks_direction; /* and a reply came after it */
};

/* Until the replies are numbered, the reflector_seq of a row says this. */
enum { MISSED_SERVER, REACHED_SERVER };

/* Passes over white space, and returns the next character: 0 at the end, or -1. */
static int look(struct irtt_parser *parser, struct error *err)
{
    for (;;) {
        size_t size = 1;
        const char *at = text_peek(parser->text, &size, err);

        if (!at)
            return -1;

        size_t spaces = strspn(at, " \t\r\n");

        if (spaces == 0)
            return (unsigned char)*at;
        text_skip(parser->text, spaces);
    }
}

/* Returns which of the signs came. */
static int expect(struct irtt_parser *parser, const char *signs, struct error *err)
{
    int next = look(parser, err);

    if (next == 0)
        return error_set(err, STATUS_BAD_INPUT, "the JSON is cut off");
    if (next > 0 && !strchr(signs, next))
        return error_set(err, STATUS_BAD_INPUT, "it is not irtt's JSON: one of %s is missing",
                         signs);
    if (next > 0)
        text_skip(parser->text, 1);
    return next;
}

static json_t *take_value(struct irtt_parser *parser, struct error *err)
{
    size_t size = MAX_VALUE_SIZE;
    const char *at = look(parser, err) < 0 ? NULL : text_peek(parser->text, &size, err);
    json_error_t problem;

    if (!at)
        return NULL;

    json_t *value =
        json_loadb(at, size < MAX_VALUE_SIZE ? size : MAX_VALUE_SIZE,
                   JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_REJECT_DUPLICATES, &problem);

    if (problem.position > 0)
        text_skip(parser->text, (size_t)problem.position);
    if (!value && problem.position >= (int)MAX_VALUE_SIZE)
        error_set(err, STATUS_BAD_INPUT, "it is not irtt's JSON: a value is longer than %u bytes",
                  MAX_VALUE_SIZE);
    else if (!value)
        error_set(err, STATUS_BAD_INPUT, "it is not valid JSON: %s", problem.text);
    return value;
}

/* irtt takes the round trip from monotonic clocks, so that is kept, and not its wall times. */
static int take_reply(struct irtt_parser *parser, const json_t *trip, struct row *row,
                      struct error *err)
{
    row->fate = ROW_TIMED;
    row->elapsed = json_nanos_at(trip, "delay.rtt");
    row->reflector_rx = json_nanos_at(trip, "timestamps.server.receive.wall");
    row->reflector_tx = json_nanos_at(trip, "timestamps.server.send.wall");
    if (!singleton_span_in_range(row->elapsed))
        return error_set(err, STATUS_BAD_INPUT, "a packet that was not lost has no delay.rtt");
    parser->lacks_stamps |=
        !singleton_time_in_range(row->reflector_rx) || !singleton_time_in_range(row->reflector_tx);
    parser->lacks_direction |= parser->loss_unplaced;
    return 0;
}

static int take_trip(struct irtt_parser *parser, const json_t *trip, struct error *err)
{
    const char *lost = json_text_at(trip, "lost", "");
    struct row row =
        row_lost(parser->stream->count, json_nanos_at(trip, "timestamps.client.send.wall"),
                 parser->text->number);

    if (json_nanos_at(trip, "seqno") != (nanos_t)row.seq || row.time == NANOS_UNDEFINED ||
        (strcmp(lost, "false") != 0 && strncmp(lost, "true", 4) != 0))
        return error_set(err, STATUS_BAD_INPUT,
                         "a packet lacks 'lost', its send time, or the next 'seqno'");
    if (*lost == 'f' && take_reply(parser, trip, &row, err) < 0)
        return -1;
    row.reflector_seq =
        *lost == 'f' || strcmp(lost, "true_down") == 0 ? REACHED_SERVER : MISSED_SERVER;
    parser->loss_unplaced |= strcmp(lost, "true") == 0;
    return rows_append(parser->set, parser->stream, &row, err);
}

static int take_trips(struct irtt_parser *parser, struct error *err)
{
    int next = expect(parser, "[", err);

    parser->has_packets = true;
    if (next > 0 && look(parser, err) == ']')
        return expect(parser, "]", err);
    while (next > 0 && next != ']') {
        json_t *trip = take_value(parser, err);

        next = !trip || take_trip(parser, trip, err) < 0 ? -1 : expect(parser, ",]", err);
        json_decref(trip);
    }
    return next;
}

static int take_member(struct irtt_parser *parser, const char *key, struct error *err)
{
    if (strcmp(key, "round_trips") == 0)
        return take_trips(parser, err);

    json_t *value = take_value(parser, err);
    const char *text = json_string_value(value);
    int status = value ? 0 : -1;

    if (strcmp(key, "format") == 0 && text && strncmp(text, "ippmeter-", 9) == 0)
        status = error_set(err, STATUS_BAD_INPUT,
                           "it is a result, which holds no singletons; store them with `ippmeter "
                           "run --singletons FILE`");
    if (strcmp(key, "version") == 0 || strcmp(key, "config") == 0 || strcmp(key, "stats") == 0)
        json_object_set(parser->head, key, value);
    json_decref(value);
    return status;
}

static int take_document(struct irtt_parser *parser, struct error *err)
{
    int next = expect(parser, "{", err);

    while (next > 0 && next != '}') {
        json_t *key = take_value(parser, err);

        if (key && !json_is_string(key))
            next = error_set(err, STATUS_BAD_INPUT, "it is not valid JSON: a key is missing");
        else if (!key || expect(parser, ":", err) < 0 ||
                 take_member(parser, json_string_value(key), err) < 0)
            next = -1;
        else
            next = expect(parser, ",}", err);
        json_decref(key);
    }
    if (next < 0 || (next = look(parser, err)) < 0)
        return -1;
    if (next > 0)
        return error_set(err, STATUS_BAD_INPUT, "more follows the JSON; give one run at a time");
    if (!parser->has_packets || json_nanos_at(parser->head, "version.json_format") != JSON_FORMAT)
        return error_set(err, STATUS_BAD_INPUT,
                         "the only JSON that is read is irtt's, with json_format %d and its "
                         "round_trips",
                         JSON_FORMAT);
    return 0;
}

static int by_reflector_rx(const void *left, const void *right)
{
    const struct row *a = left, *b = right;

    return a->reflector_rx != b->reflector_rx ? COMPARE(a->reflector_rx, b->reflector_rx)
                                              : COMPARE(a->seq, b->seq);
}

/* Gives the replies the numbers that a stateful reflector would have, from which the meter tells
 * the direction of each loss and reordering. */
static void number_replies(struct row_stream *stream)
{
    nanos_t latest = NANOS_UNDEFINED;
    uint32_t next = 0;

    for (struct row *row = stream->rows; row < stream->rows + stream->count; row++) {
        if (row->fate != ROW_TIMED)
            row->reflector_rx = latest;
        else if (row->reflector_rx > latest)
            latest = row->reflector_rx;
    }
    rows_sort(stream->rows, stream->count, sizeof(*stream->rows), by_reflector_rx);
    for (struct row *row = stream->rows; row < stream->rows + stream->count; row++)
        if (row->reflector_seq == REACHED_SERVER)
            row->reflector_seq = next++;
}

static int add_server(struct irtt_parser *parser, struct error *err)
{
    struct row_stream *stream = parser->stream;

    stream->kind = METER_REFLECTED;
    stream->numbers = parser->lacks_direction ? NUMBERS_UNKNOWN : NUMBERS_STATEFUL;
    if (!parser->lacks_direction)
        number_replies(stream);
    for (struct row *row = stream->rows; row < stream->rows + stream->count; row++) {
        if (row->fate != ROW_TIMED)
            continue;
        row->elapsed += row->reflector_tx - row->reflector_rx;
        if (!singleton_span_in_range(row->elapsed))
            return error_set(err, STATUS_BAD_INPUT, "line %u: the server's times are years apart",
                             row->line);
    }
    input_warn_of_clocks(parser->set);
    return 0;
}

static int describe(struct irtt_parser *parser, struct error *err)
{
    const json_t *config = json_at(parser->head, "config");
    nanos_t duplicates = json_nanos_at(parser->head, "stats.duplicates");

    json_object_set_new(parser->stream->context, "type_p",
                        json_pack("{ss ss? ss?}", "protocol", "irtt", "src",
                                  json_text_at(config, "local_address", NULL), "dst",
                                  json_text_at(config, "remote_address", NULL)));
    parser->set->lacks_copies = duplicates != 0;
    if (duplicates > 0)
        warnings_add(parser->set->warnings,
                     "irtt counted %lld duplicates, but does not say of which packets",
                     (long long)duplicates);
    /* The server counts duplicates among the packets that it received. */
    parser->lacks_direction |= duplicates > 0;
    return parser->lacks_stamps || parser->stream->count == 0 ? 0 : add_server(parser, err);
}

int irtt_read(struct text_reader *text, struct row_set *set, struct error *err)
{
    struct irtt_parser parser = {.set = set, .text = text, .head = json_object()};
    int status = -1;

    text->number++;
    parser.stream = rows_add_stream(set, "irtt", METER_ROUND_TRIP, err);
    if (parser.stream)
        status = take_document(&parser, err) < 0 ? text_in_line(text, err) : describe(&parser, err);
    json_decref(parser.head);
    return status;
}
