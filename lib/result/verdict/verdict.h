/* SLA verdicts, by the rules of docs/sla.md. They are worked out from the result document alone,
 * so a run and an analysis of its singletons cannot disagree. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "settings/sla.h"

/* From best to worst: the whole is as bad as its worst part. */
enum outcome { OUTCOME_NONE, OUTCOME_PASS, OUTCOME_INCONCLUSIVE, OUTCOME_FAIL };

/* What a stream's context carries as "sla": null if there are no limits. */
json_t *verdict_limits(const struct sla_limits *limits);

/* The reverse. If sla is null, no limit is set. */
struct sla_limits verdict_read_limits(const json_t *sla);

/* Gives each stream that has "sla" its verdict, and the result the worst of them. */
void verdict_judge(json_t *result);

/* The exit status for a result's verdict. */
enum status verdict_status(const json_t *result);

/* Of holder's "verdict". */
enum outcome verdict_outcome(const json_t *holder);

/* "pass", "inconclusive" or "fail"; NULL for OUTCOME_NONE. */
const char *outcome_name(enum outcome outcome);
enum outcome outcome_named(const char *name);

/* Makes holder's verdict no better than outcome, and gives it one if it has none. */
void verdict_worsen(json_t *holder, enum outcome outcome);

/* The same, with a reason. cause, a word of docs/sla.md, may be NULL. */
void verdict_note(json_t *holder, enum outcome outcome, const char *cause, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

/* Folds part's verdict into holder's. Its reasons get label before them. */
void verdict_merge(json_t *holder, const json_t *part, const char *label);

bool verdict_has_cause(const json_t *holder, const char *cause);
