/* What one line of a ping log says, in any language and under whatever a terminal or a logger
 * added.
 *
 * Lines are known by their shape: numbers, addresses and signs survive translation, and also a code
 * page that was decoded as another. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"

enum ping_line_kind {
    PING_UNKNOWN,
    PING_NOTHING,      /* a blank line, a prompt, or figures that the replies also give */
    PING_HEADING,      /* an invocation begins */
    PING_LIKE_HEADING, /* so it does in Windows' other languages, but a title may look the same */
    PING_REPLY,
    PING_FAILURE,  /* a request had no reply */
    PING_SENTENCE, /* may be a failure in another language */
    PING_MARKS,    /* Cisco's "!!.!!", a sign for each request */
    PING_TOTALS_FOLLOW,
    PING_TOTALS,
};

enum ping_style {
    PING_NUMBERED,
    PING_IN_TURN, /* Windows: a line for each request, without numbers */
    PING_CISCO,
    PING_ROUTEROS,
};

struct ping_line {
    enum ping_line_kind kind;
    enum ping_style style; /* of a heading, a reply or totals */
    const char *text;      /* without escapes and prefix */

    struct short_text target; /* of a heading; may be empty */
    int first;                /* of a heading: the first request's number */
    bool english;             /* of a heading: its failures are known word for word */

    int64_t seq;       /* or -1 */
    bool from_zero;    /* the line shows that numbers begin at 0 */
    nanos_t delay;     /* or NANOS_UNDEFINED */
    bool below_delay;  /* "time<1ms" */
    nanos_t printed;   /* by `ping -D`, or NANOS_UNDEFINED */
    bool is_copy;      /* ping marked it as a duplicate */
    bool names_sender; /* of a failure: an ICMP error, which Windows counts as a reply */
    uint64_t sent;     /* of totals */
    uint64_t received;
};

/* What earlier lines of the log have shown. Start with zeros. */
struct ping_log_style {
    unsigned prefix_words; /* that a logger puts between its time and ping's line */
    bool routeros;
};

/* Rewrites `line` in place, and the result points into it. */
struct ping_line ping_line_read(char *line, struct ping_log_style *log);

/* The numbers of a text that are no part of a word or an address. Returns how many, up to `most`.
 */
unsigned ping_line_numbers(const char *text, uint64_t *numbers, unsigned most);
