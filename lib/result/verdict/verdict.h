/* A verdict, by the rules of docs/sla.md: its outcome, its reasons, and how those of parts add up.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/error.h"

/* From best to worst: the whole is as bad as its worst part. */
enum outcome { OUTCOME_NONE, OUTCOME_PASS, OUTCOME_INCONCLUSIVE, OUTCOME_FAIL };

/* Why a verdict is inconclusive. */
enum cause {
    CAUSE_NONE,
    CAUSE_ERROR_BAR,
    CAUSE_LOAD_NOT_OFFERED,
    CAUSE_TESTER_DROPS,
    CAUSE_STAMPS_MISSING,
    CAUSE_SENDER_STALLED,
    CAUSE_RECEIVER_STALLED,
    CAUSE_CLOCKS,
    CAUSE_TOO_FEW_PACKETS,
    CAUSE_EMPTY_SAMPLE,
    CAUSE_DIRECTION_UNKNOWN,
    CAUSE_SECONDS_UNKNOWN,
    CAUSE_INCOMPLETE,
    CAUSE_REPLIES_MISSING,
    CAUSE_SAMPLING_ERROR,
    CAUSE_COUNT,
};

/* All zeros is no verdict. */
struct verdict {
    enum outcome outcome;
    struct warnings failures; /* sentences for people */
    struct warnings remarks;
    enum cause causes[CAUSE_COUNT]; /* up to the first CAUSE_NONE */
    bool judged_times;              /* a limit was set on a delay or a variation */
    bool uncalibrated;              /* and one such limit had no calibration */
    struct check *checks;           /* its own, not those of its parts */
    size_t check_count;
};

/* "pass", "inconclusive" or "fail"; NULL for OUTCOME_NONE. */
const char *outcome_name(enum outcome outcome);
enum outcome outcome_named(const char *name);

/* The word of docs/sla.md; NULL for CAUSE_NONE. */
const char *cause_name(enum cause cause);

/* Makes the verdict no better than outcome, for this reason. */
void verdict_note(struct verdict *verdict, enum outcome outcome, enum cause cause,
                  const char *format, ...) __attribute__((format(printf, 4, 5)));

/* Folds part into whole. Its reasons get label before them, unless that is NULL. */
void verdict_merge(struct verdict *whole, const struct verdict *part, const char *label);

bool verdict_has_cause(const struct verdict *verdict, enum cause cause);
void verdict_free(struct verdict *verdict);

/* Null for no verdict. */
json_t *verdict_to_json(const struct verdict *verdict);

/* Of the "verdict" of a result, stream or step that has been written as JSON. */
enum outcome verdict_outcome(const json_t *holder);
enum status verdict_status(const json_t *result);
