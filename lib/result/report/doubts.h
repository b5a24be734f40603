/* What a reader must know before relying on a result's figures, in a few words each. Every output
 * takes them from here, so none can drop one that another shows. They are worked out from the
 * document, which may be a stored one. */
#pragma once

#include <jansson.h>

#include "metrics/meter.h"
#include "result/verdict/check.h"

#define SIMULATED_NOTICE "this verdict is on the simulated link; no real network was measured"

/* Phrases parted by "; ". It is empty if there are none. */
struct doubt_text {
    char text[768];
};

enum doubt_scope {
    DOUBTS_OF_RUN = 1,     /* simulated, incomplete, shortened */
    DOUBTS_OF_TESTER = 2,  /* its drops and its clock's faults */
    DOUBTS_OF_PACKETS = 4, /* those that a direction's figures leave out, and a far clock */
    DOUBTS_OF_ERROR = 8,   /* uncalibrated */
    DOUBTS_ALL = 15,
};

/* Of one direction of a stream in a section of the result (see report_section()). Without a
 * stream, those of the section: each doubt of its streams' main directions. `scopes` is a set. */
struct doubt_text report_doubts(const json_t *result, const json_t *section, const json_t *stream,
                                enum direction direction, unsigned scopes);

/* Gives a finished document's streams their "doubts", and its verdicts "simulated". Returns it, and
 * takes NULL too. */
json_t *report_add_doubts(json_t *result);

/* What sets the latency trial of a frame size of RFC 2544 apart from a clean one. */
struct doubt_text report_latency_doubts(const json_t *result, const json_t *entry);

/* The round trip if the stream has one. */
enum direction report_main_direction(const json_t *stream);

/* The wide ranges of the least, median, mean and greatest delay, for an output that has no row for
 * each. Of a stream's main direction, or without a stream, of those of the section's streams. */
struct doubt_text report_delay_ranges(const json_t *section, const json_t *stream);

/* Why the throughput of a frame size of RFC 2544 may be less than its figure. */
struct doubt_text report_throughput_doubts(const json_t *entry);

/* " over 900 s" for a stream's check of availability, and else empty. */
struct short_text report_check_basis(const json_t *check, const json_t *stream);
