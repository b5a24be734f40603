/* Reads what `ping` prints: that of iputils, BusyBox, the BSDs and macOS, and Windows. */
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"
#include "result/analyze/input.h"

#define DIGITS "0123456789"
/* The numbers have 16 bits. One this far behind the highest is a late reply, not a wrap. */
#define MOST_BEHIND 16384

/* One invocation. Its numbers are extended past their wraps. */
struct ping_session {
    struct row_stream *stream; /* NULL before the first, and after a summary */
    int64_t first;             /* the number of its first request, or -1 if unknown */
    int64_t highest;           /* that it is known to have sent, or -1 */
    uint64_t replies;          /* duplicates apart */
    uint64_t errors;           /* that Windows counts as replies */
    bool unnumbered;           /* Windows prints one line for each request, in turn */
    bool summary_follows;
    /* A bit for each number that has had a reply, in a ring that ends at the highest. */
    uint64_t answered[2 * MOST_BEHIND / 64];
};

struct ping_parser {
    struct row_set *set;
    struct text_reader *text;
    struct ping_session session;
};

static bool is_heading(const char *line)
{
    return (strncmp(line, "PING", 4) == 0 || strncmp(line, "Pinging ", 8) == 0) &&
           (strstr(line, " bytes of data") || strstr(line, " data bytes") ||
            strstr(line, " bytes) ") || strstr(line, "(84) "));
}

/* The digits of the line's sequence number, or NULL. */
static const char *find_seq(const char *line)
{
    static const char *const keys[] = {"icmp_seq=", "icmp_req=", " seq=", "icmp_seq "};

    for (size_t i = 0; i < sizeof(keys) / sizeof(*keys); i++) {
        const char *found = strstr(line, keys[i]);

        if (found && isdigit((unsigned char)found[strlen(keys[i])]))
            return found + strlen(keys[i]);
    }
    return NULL;
}

/* The number between '=' and "ms", whatever the word for "time" is. NULL if there is none. */
static const char *find_delay(const char *line)
{
    for (const char *at = strchr(line, '='); at; at = strchr(at + 1, '=')) {
        size_t length = strspn(at + 1, DIGITS ".,");

        if (length && strncmp(at + 1 + length + (at[1 + length] == ' '), "ms", 2) == 0)
            return at + 1;
    }
    return NULL;
}

static bool is_reply(const char *line)
{
    return find_seq(line) && (strstr(line, " ttl=") || strstr(line, " hlim=") || find_delay(line));
}

bool ping_begins(const char *line)
{
    return is_heading(line) || is_reply(line);
}

static int parse_number(const char *at, const char *unit, nanos_t *span, struct error *err)
{
    struct short_text text;

    snprintf(text.text, sizeof(text.text), "%.*s%s", (int)strspn(at, DIGITS ".,"), at, unit);
    if (strchr(text.text, ','))
        *strchr(text.text, ',') = '.';
    return quantity_parse_time(text.text, span, err);
}

static int add_lost(struct ping_parser *parser, int64_t seq, struct error *err)
{
    struct row row = row_lost((uint64_t)seq, NANOS_UNDEFINED, parser->text->number);

    return rows_append(parser->set, parser->session.stream, &row, err);
}

/* A number without a row is lost, so the first and the last request need one. A reply's row with
 * the same number prevails. */
static int close_session(struct ping_parser *parser, struct error *err)
{
    struct ping_session *session = &parser->session;

    if (!session->stream)
        return 0;
    if (session->stream->count == 0 && session->highest >= 0)
        parser->set->has_time = false;
    if (session->highest >= 0 &&
        ((session->first >= 0 && add_lost(parser, session->first, err) < 0) ||
         add_lost(parser, session->highest, err) < 0))
        return -1;
    session->stream = NULL;
    return 0;
}

static int close_unfinished(struct ping_parser *parser, struct error *err)
{
    if (parser->session.stream) {
        parser->set->incomplete = true;
        warnings_add(parser->set->warnings,
                     "stream %s: ping's summary is missing, so requests after the last line are "
                     "unknown, and may have been lost",
                     parser->session.stream->name);
    }
    return close_session(parser, err);
}

/* iputils counts from 1, and the others from 0. heading is NULL if the output lacks it. */
static int open_session(struct ping_parser *parser, const char *heading, struct error *err)
{
    struct short_text name = {"ping"};

    if (close_unfinished(parser, err) < 0)
        return -1;
    parser->session = (struct ping_session){.first = -1, .highest = -1};
    if (heading) {
        const char *arrow = strstr(heading, "--> ");
        const char *target = arrow ? arrow + 4 : strchr(heading, ' ') + 1;
        size_t length = strcspn(target, " (");

        if (length)
            snprintf(name.text, sizeof(name.text), "%.*s", (int)length, target);
        parser->session.unnumbered = heading[1] == 'i';
        parser->session.first = !arrow && !strstr(heading, "): ");
    }
    parser->session.stream = rows_add_stream(parser->set, name.text, METER_ROUND_TRIP, err);
    return parser->session.stream ? 0 : -1;
}

static uint64_t *answered_word(struct ping_session *session, int64_t seq)
{
    return &session->answered[seq % (2 * MOST_BEHIND) / 64];
}

static void advance(struct ping_session *session, int64_t highest)
{
    for (int64_t seq = (session->highest + 64) / 64 * 64; seq <= highest; seq += 64)
        *answered_word(session, seq) = 0;
    session->highest = highest;
}

static int64_t take_seq(struct ping_session *session, const char *digits)
{
    int64_t seq = (uint16_t)strtoul(digits, NULL, 10);

    if (session->highest >= 0) {
        int64_t least = session->highest > MOST_BEHIND ? session->highest - MOST_BEHIND : 0;

        seq = least + (uint16_t)(seq - least);
    }
    /* BusyBox alone writes "seq=". */
    if (session->first > 0 && (seq == 0 || strncmp(digits - 5, " seq=", 5) == 0))
        session->first = 0;
    if (seq > session->highest)
        advance(session, seq);
    return seq;
}

/* ping marks its duplicates, so any other repeated number is from another invocation. */
static int count_reply(struct ping_session *session, const char *line, int64_t seq,
                       struct error *err)
{
    uint64_t *word = answered_word(session, seq), bit = (uint64_t)1 << seq % 64;

    if (strstr(line, "(DUP"))
        return 0;
    if (*word & bit)
        return error_set(err, STATUS_BAD_INPUT,
                         "number %u has a second reply that ping did not mark as a duplicate; give "
                         "the whole output of one run after another, each with its heading",
                         (uint16_t)seq);
    *word |= bit;
    session->replies++;
    return 0;
}

/* With -D, a line begins with the time at which it was printed. */
static int take_reply(struct ping_parser *parser, const char *line, int64_t seq, struct error *err)
{
    struct row row = row_lost((uint64_t)seq, NANOS_UNDEFINED, parser->text->number);
    const char *delay = find_delay(line);
    bool stamped = *line == '[' && line[1 + strspn(line + 1, DIGITS ".")] == ']';

    row.fate = delay ? ROW_TIMED : ROW_UNTIMED;
    if ((delay && parse_number(delay, "ms", &row.elapsed, err) < 0) ||
        (stamped && parse_number(line + 1, "s", &row.time, err) < 0))
        return -1;
    if (stamped && delay)
        row.time -= row.elapsed;
    parser->set->has_time &= stamped;
    if (count_reply(&parser->session, line, seq, err) < 0)
        return -1;
    return rows_append(parser->set, parser->session.stream, &row, err);
}

/* Its first two numbers are the requests and the replies, in every language. */
static int take_summary(struct ping_parser *parser, const char *line, struct error *err)
{
    struct ping_session *session = &parser->session;
    char *rest;
    uint64_t sent = strtoull(line + strcspn(line, DIGITS), &rest, 10);
    uint64_t received = strtoull(rest + strcspn(rest, DIGITS), NULL, 10);
    int64_t first = session->first < 0 ? 1 : session->first;

    if (received < session->replies || received > session->replies + session->errors)
        return error_set(err, STATUS_BAD_INPUT,
                         "ping counted %" PRIu64 " replies, but %" PRIu64 " have a line; give its "
                         "whole output, from a run without -q or -f",
                         received, session->replies);
    if (sent > ROWS_MAX || session->highest >= first + (int64_t)sent)
        return error_set(err, STATUS_BAD_INPUT,
                         "ping counted %" PRIu64 " requests, which does not fit the lines above; "
                         "give the whole output of one run after another",
                         sent);
    if (session->first < 0 && session->stream->count && session->stream->rows->seq == 0)
        first = 0;
    session->first = first;
    if (sent > 0)
        session->highest = first + (int64_t)sent - 1;
    return close_session(parser, err);
}

static int take_windows_line(struct ping_parser *parser, const char *line, struct error *err)
{
    struct ping_session *session = &parser->session;
    size_t length = strlen(line);

    while (length > 0 && line[length - 1] == ' ')
        length--;
    if (strstr(line, "time<"))
        return error_set(err, STATUS_BAD_INPUT,
                         "ping gives no delay below 1 ms; measure this path with a finer tool");
    /* Each of its messages is a sentence, unlike a prompt or "^C". */
    if (!find_delay(line) && (length == 0 || line[length - 1] != '.'))
        return 0;
    advance(session, session->highest < 0 ? 1 : session->highest + 1);
    if (find_delay(line))
        return take_reply(parser, line, session->highest, err);
    session->errors += !strstr(line, "timed out");
    return 0;
}

static int take_line(struct ping_parser *parser, const char *line, struct error *err)
{
    struct ping_session *session = &parser->session;

    if (is_heading(line))
        return open_session(parser, line, err);
    if (!session->stream && !is_reply(line))
        return 0;
    if (!session->stream && open_session(parser, NULL, err) < 0)
        return -1;
    if (session->summary_follows && *line)
        return take_summary(parser, line, err);
    if (strncmp(line, "--- ", 4) == 0 || strncmp(line, "^C--- ", 6) == 0 ||
        strncmp(line, "Ping statistics", 15) == 0) {
        session->summary_follows = true;
        return 0;
    }
    if (session->unnumbered)
        return take_windows_line(parser, line, err);
    if (!find_seq(line))
        return 0;

    int64_t seq = take_seq(session, find_seq(line));

    return is_reply(line) && !strstr(line, "BAD CHECKSUM") ? take_reply(parser, line, seq, err) : 0;
}

int ping_read(struct text_reader *text, struct row_set *set, struct error *err)
{
    struct ping_parser parser = {.set = set, .text = text};
    int status;

    warnings_add(set->warnings, "ping rounds the delays that it prints, and no figure is finer");
    /* A reply that was cut short before its delay must not pass for an untimed one. */
    while ((status = text_read_line(text, err)) > 0)
        if ((text->terminated || !find_seq(text->line) || find_delay(text->line)) &&
            take_line(&parser, text->line, err) < 0)
            return text_in_line(text, err);
    if (status == 0 && set->stream_count == 0)
        status = open_session(&parser, NULL, err);
    return status < 0 || close_unfinished(&parser, err) < 0 ? text_in_line(text, err) : 0;
}
