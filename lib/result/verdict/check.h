/* One figure against one limit, with everything that makes the figure doubtful. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "result/verdict/verdict.h"

#define CHECK_MAX_DOUBTS 16

enum unit { UNIT_NS, UNIT_PERCENT, UNIT_BPS, UNIT_PPS };

/* Fill in the first group and leave the rest zero. */
struct check {
    const char *metric;
    const char *statistic; /* or NULL */
    const char *direction; /* or NULL */
    enum unit unit;
    bool at_least; /* the limit is a floor */
    double limit;
    double value; /* NAN if there is none */

    double below; /* how far the truth may lie from value */
    double above;
    bool is_void;
    unsigned doubt_count;
    struct {
        enum cause cause;
        double toward_limit; /* by how much it widened the range on that side */
        char text[200];
    } doubts[CHECK_MAX_DOUBTS];
};

/* The truth may be this much further below or above. Either may be INFINITY. */
void check_widen(struct check *check, double below, double above, enum cause cause,
                 const char *format, ...) __attribute__((format(printf, 5, 6)));

/* Whatever its value, the figure says nothing about the limit. */
void check_void(struct check *check, enum cause cause, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Adds a copy of the check to the verdict, which its texts must outlive. */
void check_conclude(const struct check *check, struct verdict *verdict);

json_t *check_to_json(const struct check *check);

/* The ends of its range. Either is infinite where nothing bounds it, and NAN without a value. */
double check_low(const struct check *check);
double check_high(const struct check *check);

/* [low, high], with null for a missing bound; null without a value. */
json_t *check_range_to_json(const struct check *check);

/* "1.25ms", "0.01%", "99.5Mbps", "14.8809Mpps"; "-" for NAN. */
struct short_text unit_text(double value, enum unit unit);
/* "1 h 30 min", "2.5 s". */
struct short_text span_text(double nanoseconds);

/* For a check in a result: what it is about, as "round-trip delay (p99.9)", and its unit. */
struct short_text check_title(const json_t *check);
enum unit check_unit(const json_t *check);
bool check_is_floor(const json_t *check);

/* Its error bar in words: "± 35ns", "0.1% to 0.3%", "exact". holder has the check's verdict. */
struct short_text check_error(const json_t *check, const json_t *holder);
