/* Reads logs of `ping`: of iputils, BusyBox, the BSDs and macOS, Windows, and routers. Each
 * invocation becomes a stream, and its lines must agree with any totals that ping printed. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "result/analyze/import/ping_line.h"
#include "result/analyze/input.h"

/* The numbers have 16 bits. One this far behind the highest is a late reply, not a wrap. */
#define MOST_BEHIND 16384
#define MOST_NAMED 5

/* Lines of one kind, of which the first few are named in a warning. */
struct line_tally {
    unsigned long count;
    unsigned long numbers[MOST_NAMED];
    char first[64];
};

/* One invocation. Its numbers are extended past their wraps. */
struct ping_session {
    struct row_stream *stream; /* NULL before the first, and after its end */
    enum ping_style style;
    bool english;
    int64_t first;    /* the number of its first request, or -1 if unknown */
    int64_t highest;  /* that it is known to have sent, or -1 */
    uint64_t replies; /* duplicates apart */
    uint64_t errors;  /* that Windows counts as replies */
    bool totals_follow;
    uint64_t totals[2]; /* requests and replies, which Huawei gives a line each */
    unsigned total_count;
    bool checked; /* totals cover every request so far */
    /* Sentences since the last totals that are taken as failures. After totals, they count only
     * once the invocation is seen to go on. */
    struct line_tally guessed;
    /* A bit for each number that has had a reply, in a ring that ends at the highest. */
    uint64_t answered[2 * MOST_BEHIND / 64];
};

struct ping_parser {
    struct row_set *set;
    struct text_reader *text;
    struct ping_log_style log;
    struct ping_session session;
    struct line_tally unknown;
};

bool ping_begins(const char *line)
{
    char copy[TEXT_MAX_LINE + 1];

    snprintf(copy, sizeof(copy), "%s", line);

    struct ping_line read = ping_line_read(copy, &(struct ping_log_style){0});
    return read.kind == PING_HEADING || read.kind == PING_REPLY ||
           (read.kind == PING_TOTALS && read.style == PING_IN_TURN);
}

static void tally_line(struct line_tally *tally, unsigned long number, const char *text)
{
    if (tally->count == 0) {
        size_t length = strnlen(text, sizeof(tally->first) - 1);

        while (length > 0 && (text[length] & 0xc0) == 0x80)
            length--;
        snprintf(tally->first, sizeof(tally->first), "%.*s", (int)length, text);
    }
    if (tally->count < MOST_NAMED)
        tally->numbers[tally->count] = number;
    tally->count++;
}

static void warn_of_lines(struct warnings *warnings, const struct line_tally *tally,
                          const char *what)
{
    char named[MOST_NAMED * 24] = "";

    for (unsigned long i = 1; i < tally->count && i < MOST_NAMED; i++)
        snprintf(named + strlen(named), sizeof(named) - strlen(named), ", %lu", tally->numbers[i]);
    if (tally->count)
        warnings_add(warnings, "%lu %s %s: line %lu ('%s')%s%s", tally->count,
                     tally->count == 1 ? "line was" : "lines were", what, tally->numbers[0],
                     text_is_printable(tally->first) ? tally->first : "?", named,
                     tally->count > MOST_NAMED ? " and more" : "");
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
    if (!session->checked) {
        parser->set->incomplete = true;
        warnings_add(parser->set->warnings,
                     "stream %s: ping's summary is missing, so requests after the last line are "
                     "unknown, and may have been lost",
                     session->stream->name);
    }
    warn_of_lines(parser->set->warnings, &session->guessed,
                  session->checked ? "not understood, and left out after ping's summary"
                                   : "not understood, and taken as lost requests");
    if (session->stream->count == 0 && session->highest >= 0)
        parser->set->has_time = false;
    if (session->highest >= 0 &&
        ((session->first >= 0 && add_lost(parser, session->first, err) < 0) ||
         add_lost(parser, session->highest, err) < 0))
        return -1;
    session->stream = NULL;
    return 0;
}

/* `line` is the heading, or else the first line of an output that lacks it. */
static int open_session(struct ping_parser *parser, const struct ping_line *line, struct error *err)
{
    bool heading = line->kind == PING_HEADING || line->kind == PING_LIKE_HEADING;

    if (close_session(parser, err) < 0)
        return -1;
    parser->session = (struct ping_session){
        .stream = rows_add_stream(parser->set, *line->target.text ? line->target.text : "ping",
                                  METER_ROUND_TRIP, err),
        .style = line->style,
        .english = line->english || strstr(line->text, "Reply from "),
        .first = heading                       ? line->first
                 : line->style == PING_IN_TURN ? 1
                                               : -1,
        .highest = -1,
    };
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

/* The number of the request that a line is about. One without a number is about the next. */
static int64_t take_seq(struct ping_session *session, const struct ping_line *line)
{
    int64_t seq = line->seq;

    if (seq < 0) {
        seq = session->highest >= 0 ? session->highest + 1 : session->first != 0;
        seq += session->checked ? (int64_t)session->guessed.count : 0;
    } else if (session->highest >= 0) {
        int64_t least = session->highest > MOST_BEHIND ? session->highest - MOST_BEHIND : 0;

        seq = least + (uint16_t)(seq - least);
    }
    if (session->first > 0 && (seq == 0 || line->from_zero))
        session->first = 0;
    if (seq > session->highest)
        advance(session, seq);
    session->checked = false;
    return seq;
}

/* ping marks its duplicates, so any other repeated number is from another invocation. */
static int count_reply(struct ping_session *session, int64_t seq, struct error *err)
{
    uint64_t *word = answered_word(session, seq), bit = (uint64_t)1 << seq % 64;

    if (*word & bit)
        return error_set(err, STATUS_BAD_INPUT,
                         "number %u has a second reply that ping did not mark as a duplicate; give "
                         "the whole output of one run after another, each with its heading",
                         (uint16_t)seq);
    *word |= bit;
    session->replies++;
    return 0;
}

static int take_reply(struct ping_parser *parser, const struct ping_line *line, struct error *err)
{
    int64_t seq = take_seq(&parser->session, line);
    struct row row = row_lost((uint64_t)seq, line->printed, parser->text->number);

    if (line->below_delay)
        return error_set(err, STATUS_BAD_INPUT,
                         "ping gives no delay below %s; measure this path with a finer tool",
                         nanos_text(line->delay).text);
    row.fate = line->delay == NANOS_UNDEFINED ? ROW_UNTIMED : ROW_TIMED;
    row.elapsed = line->delay;
    if (row.time != NANOS_UNDEFINED && row.fate == ROW_TIMED)
        row.time -= row.elapsed;
    parser->set->has_time &= row.time != NANOS_UNDEFINED;
    if (!line->is_copy && count_reply(&parser->session, seq, err) < 0)
        return -1;
    return rows_append(parser->set, parser->session.stream, &row, err);
}

/* Each "!" is a reply, whose delay is not printed. */
static int take_marks(struct ping_parser *parser, const char *marks, struct error *err)
{
    const struct ping_line mark = {.seq = -1, .delay = NANOS_UNDEFINED, .printed = NANOS_UNDEFINED};

    for (; *marks; marks++) {
        if (*marks != '!')
            take_seq(&parser->session, &mark);
        else if (take_reply(parser, &mark, err) < 0)
            return -1;
    }
    return 0;
}

/* Windows and RouterOS may go on after their totals, which are then of all requests so far. */
static int take_totals(struct ping_parser *parser, uint64_t sent, uint64_t received,
                       struct error *err)
{
    struct ping_session *session = &parser->session;
    int64_t first = session->first < 0 ? 1 : session->first;

    if (session->first < 0 && session->stream->count && session->stream->rows->seq == 0)
        first = 0;
    if (received < session->replies || received > session->replies + session->errors)
        return error_set(err, STATUS_BAD_INPUT,
                         "ping counted %" PRIu64 " replies, but %" PRIu64 " have a line; give its "
                         "whole output, from a run without -q or -f",
                         received, session->replies);
    if (sent > ROWS_MAX || session->highest >= first + (int64_t)sent)
        return error_set(err, STATUS_BAD_INPUT,
                         "ping counted %" PRIu64 " requests, which does not fit the lines above; "
                         "give the whole output of one run after another, and no other text",
                         sent);
    session->first = first;
    if (sent > 0)
        advance(session, first + (int64_t)sent - 1);
    session->checked = true;
    session->guessed.count = 0;
    return session->style == PING_IN_TURN || session->style == PING_ROUTEROS
               ? 0
               : close_session(parser, err);
}

/* The first two numbers after "--- ... ---" are the requests and the replies, in every language.
 * Returns 1 if the line held any. */
static int gather_totals(struct ping_parser *parser, const char *text, struct error *err)
{
    struct ping_session *session = &parser->session;
    unsigned found =
        ping_line_numbers(text, session->totals + session->total_count, 2 - session->total_count);

    session->total_count += found;
    if (session->total_count == 2 &&
        take_totals(parser, session->totals[0], session->totals[1], err) < 0)
        return -1;
    return found > 0;
}

/* A log that was filtered may have lost the line above the totals. */
static bool holds_totals(const struct ping_session *session, const struct ping_line *line)
{
    return session->style == PING_NUMBERED && line->kind != PING_REPLY && line->seq < 0 &&
           line->kind != PING_TOTALS_FOLLOW &&
           (session->totals_follow || session->total_count > 0 ||
            strstr(line->text, " transmitted"));
}

/* Returns 1 if the line was understood. */
static int take_failure(struct ping_parser *parser, const struct ping_line *line)
{
    struct ping_session *session = &parser->session;

    if (line->kind == PING_SENTENCE) {
        if (session->style != PING_IN_TURN || session->english)
            return 0;
        if (!session->checked)
            take_seq(session, line);
        tally_line(&session->guessed, parser->text->number, line->text);
    } else if (line->seq >= 0 || session->style == PING_IN_TURN || !line->names_sender) {
        take_seq(session, line);
    }
    session->errors += session->style == PING_IN_TURN && line->names_sender;
    return 1;
}

static bool opens_session(const struct ping_session *session, const struct ping_line *line)
{
    if (line->kind == PING_HEADING && line->style == PING_ROUTEROS) /* it repeats every 20 rows */
        return !session->stream || session->style != PING_ROUTEROS;
    if (line->kind == PING_HEADING || line->kind == PING_LIKE_HEADING)
        return true;
    if (line->style == PING_ROUTEROS && line->seq == 0 && session->highest % 65536 != 65535)
        return session->highest >= 0;
    return !session->stream && (line->kind == PING_REPLY || line->kind == PING_TOTALS);
}

/* Returns 1 if the line was understood. */
static int take_line(struct ping_parser *parser, const struct ping_line *line, struct error *err)
{
    struct ping_session *session = &parser->session;

    if (opens_session(session, line) && open_session(parser, line, err) < 0)
        return -1;
    if (!session->stream)
        return line->kind == PING_NOTHING;
    if (line->kind == PING_HEADING || line->kind == PING_LIKE_HEADING)
        return 1;
    if (holds_totals(session, line) && *line->text)
        return gather_totals(parser, line->text, err);
    switch (line->kind) {
    case PING_REPLY:
        session->totals_follow = false;
        return take_reply(parser, line, err) < 0 ? -1 : 1;
    case PING_FAILURE:
    case PING_SENTENCE:
        return take_failure(parser, line);
    case PING_MARKS:
        return session->style != PING_CISCO ? 0 : take_marks(parser, line->text, err) < 0 ? -1 : 1;
    case PING_TOTALS:
        return take_totals(parser, line->sent, line->received, err) < 0 ? -1 : 1;
    case PING_TOTALS_FOLLOW:
        session->totals_follow = true;
        return session->style == PING_NUMBERED;
    default:
        /* Below its totals, Windows announces the times in a line that ends in a colon. */
        return line->kind == PING_NOTHING ||
               (session->checked && line->text[strlen(line->text) - 1] == ':');
    }
}

/* A reply that was cut short before its delay must not pass for an untimed one, or for a failure.
 */
static bool is_cut_short(const struct text_reader *text, const struct ping_line *line)
{
    return !text->terminated && line->delay == NANOS_UNDEFINED &&
           (line->seq >= 0 || line->kind == PING_SENTENCE);
}

int ping_read(struct text_reader *text, struct row_set *set, struct error *err)
{
    struct ping_parser parser = {.set = set, .text = text};
    int status;

    warnings_add(set->warnings, "ping rounds the delays that it prints, and no figure is finer");
    while ((status = text_read_line(text, err)) > 0) {
        struct ping_line line = ping_line_read(text->line, &parser.log);
        int understood = is_cut_short(text, &line) ? 0 : take_line(&parser, &line, err);

        if (understood < 0)
            return text_in_line(text, err);
        if (!understood)
            tally_line(&parser.unknown, text->number, line.text);
    }
    if (status == 0 && set->stream_count == 0)
        status = open_session(&parser, &(struct ping_line){.text = ""}, err);
    warn_of_lines(set->warnings, &parser.unknown, "not understood, and left out");
    return status < 0 || close_session(&parser, err) < 0 ? text_in_line(text, err) : 0;
}
