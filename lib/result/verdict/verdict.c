#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "result/json.h"
#include "result/verdict/check.h"
#include "result/verdict/verdict.h"

const char *outcome_name(enum outcome outcome)
{
    static const char *const names[] = {NULL, "pass", "inconclusive", "fail"};

    return names[outcome];
}

enum outcome outcome_named(const char *name)
{
    enum outcome outcome = OUTCOME_FAIL;

    while (outcome > OUTCOME_NONE && strcmp(name, outcome_name(outcome)) != 0)
        outcome--;
    return outcome;
}

enum outcome verdict_outcome(const json_t *holder)
{
    return outcome_named(json_text_at(holder, "verdict.outcome", ""));
}

enum status verdict_status(const json_t *result)
{
    switch (verdict_outcome(result)) {
    case OUTCOME_FAIL:
        return STATUS_SLA_FAILED;
    case OUTCOME_INCONCLUSIVE:
        return STATUS_INCONCLUSIVE;
    default:
        return STATUS_OK;
    }
}

const char *cause_name(enum cause cause)
{
    static const char *const names[CAUSE_COUNT] = {
        NULL,
        "error_bar",
        "load_not_offered",
        "tester_drops",
        "stamps_missing",
        "sender_stalled",
        "receiver_stalled",
        "clocks",
        "too_few_packets",
        "empty_sample",
        "direction_unknown",
        "seconds_unknown",
        "incomplete",
        "replies_missing",
        "sampling_error",
    };

    return names[cause];
}

/* Where the list has the cause, or else its end. */
static size_t cause_index(const struct verdict *verdict, enum cause cause)
{
    size_t at = 0;

    while (verdict->causes[at] && verdict->causes[at] != cause)
        at++;
    return at;
}

bool verdict_has_cause(const struct verdict *verdict, enum cause cause)
{
    return verdict->causes[cause_index(verdict, cause)] != CAUSE_NONE;
}

void verdict_note(struct verdict *verdict, enum outcome outcome, enum cause cause,
                  const char *format, ...)
{
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    verdict->outcome = outcome > verdict->outcome ? outcome : verdict->outcome;
    verdict->causes[cause_index(verdict, cause)] = cause;
    warnings_add(outcome == OUTCOME_FAIL ? &verdict->failures : &verdict->remarks, "%s", text);
}

static void add_labelled(struct warnings *into, const struct warnings *from, const char *label)
{
    for (size_t i = 0; i < from->count; i++)
        warnings_add(into, "%s%s%s", label ? label : "", label ? ": " : "", from->messages[i]);
}

void verdict_merge(struct verdict *whole, const struct verdict *part, const char *label)
{
    whole->outcome = part->outcome > whole->outcome ? part->outcome : whole->outcome;
    for (const enum cause *cause = part->causes; *cause; cause++)
        whole->causes[cause_index(whole, *cause)] = *cause;
    add_labelled(&whole->failures, &part->failures, label);
    add_labelled(&whole->remarks, &part->remarks, label);
    whole->judged_times |= part->judged_times;
    whole->uncalibrated |= part->uncalibrated;
}

void verdict_free(struct verdict *verdict)
{
    warnings_free(&verdict->failures);
    warnings_free(&verdict->remarks);
    free(verdict->checks);
    *verdict = (struct verdict){0};
}

json_t *verdict_to_json(const struct verdict *verdict)
{
    if (verdict->outcome == OUTCOME_NONE)
        return json_null();

    json_t *reasons = json_texts(&verdict->failures), *remarks = json_texts(&verdict->remarks);
    json_t *causes = json_array(), *checks = verdict->check_count ? json_array() : NULL;

    json_array_extend(reasons, remarks);
    json_decref(remarks);
    if (verdict->uncalibrated)
        json_array_append_new(reasons, json_string("uncalibrated: the instrument's own error is "
                                                   "unknown, and was taken as zero"));
    for (const enum cause *cause = verdict->causes; *cause; cause++)
        json_array_append_new(causes, json_string(cause_name(*cause)));
    for (size_t i = 0; i < verdict->check_count; i++)
        json_array_append_new(checks, check_to_json(&verdict->checks[i]));
    return json_pack("{ss so so so so* so*}", "outcome", outcome_name(verdict->outcome), "reasons",
                     reasons, "failures", json_count(verdict->failures.count), "causes", causes,
                     "checks", checks, "calibrated",
                     verdict->judged_times ? json_boolean(!verdict->uncalibrated) : NULL);
}
