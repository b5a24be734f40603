/* The first two assertions: a range holds the truth, and an outcome does not contradict it. */
#pragma once

#include "compare.h"

enum promise {
    PROMISE_ALWAYS,
    PROMISE_AT_LEVEL, /* it rests on e or on sampling */
    PROMISE_NONE,
};

/* The truth lies from low to high. Those differ only where its definition leaves room. */
struct true_value {
    double low;
    double high;
    enum promise promise;
    double reach; /* with PROMISE_AT_LEVEL: no error of the stamps explains a miss by more */
};

/* What the truth makes of all the limits beneath a verdict. */
struct standing {
    bool broken;    /* a limit surely is */
    bool may_break; /* a limit is, or nothing is promised of it */
    bool disproved; /* a failure has been tallied already */
};

void standing_add(struct standing *standing, struct true_value truth, double limit, bool is_floor);
void standing_merge(struct standing *into, struct standing from);

/* For an entry of a verdict's checks. direction is for the failure's name. */
void compare_check(const struct comparison *comparison, const json_t *check, const char *direction,
                   struct true_value truth, struct standing *standing);

/* For a whole verdict, which may be NULL. */
void compare_outcome(const struct comparison *comparison, const json_t *verdict,
                     struct standing *standing);

/* Tallies a failure, under the command and the kind. */
void report_failure(const struct comparison *comparison, const char *kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
