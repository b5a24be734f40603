/* The verdict object: its outcome, its reasons, and how those of parts add up. */
#include <stdarg.h>
#include <string.h>

#include "result/json.h"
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

void verdict_worsen(json_t *holder, enum outcome outcome)
{
    if (outcome <= verdict_outcome(holder))
        return;
    if (!json_at(holder, "verdict"))
        json_object_set_new(
            holder, "verdict",
            json_pack("{sn s[] si s[]}", "outcome", "reasons", "failures", 0, "causes"));
    json_object_set_new(json_at(holder, "verdict"), "outcome", json_string(outcome_name(outcome)));
}

static bool holds(const json_t *list, const char *text)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (strcmp(json_string_value(json_array_get(list, i)), text) == 0)
            return true;
    return false;
}

static void add_once(json_t *list, json_t *text)
{
    if (text && !holds(list, json_string_value(text)))
        json_array_append(list, text);
    json_decref(text);
}

/* That holds for the instrument, and not for any one stream or step. */
static bool is_general(const json_t *reason)
{
    return strncmp(json_string_value(reason), "uncalibrated", strlen("uncalibrated")) == 0;
}

/* A reader wants the failures first, and what is general last. Consumes reason. */
static void add_reason(json_t *holder, json_t *reason, bool is_failure)
{
    json_t *reasons = json_at(holder, "verdict.reasons");
    json_t *failures = json_at(holder, "verdict.failures");
    size_t at = json_array_size(reasons);

    if (reason && !holds(reasons, json_string_value(reason))) {
        if (is_failure)
            at = (size_t)json_integer_value(failures);
        else if (at > 0 && is_general(json_array_get(reasons, at - 1)))
            at--;
        json_array_insert(reasons, at, reason);
        json_integer_set(failures, json_integer_value(failures) + is_failure);
    }
    json_decref(reason);
}

bool verdict_has_cause(const json_t *holder, const char *cause)
{
    return holds(json_at(holder, "verdict.causes"), cause);
}

void verdict_note(json_t *holder, enum outcome outcome, const char *cause, const char *format, ...)
{
    va_list arguments;

    verdict_worsen(holder, outcome);
    if (cause)
        add_once(json_at(holder, "verdict.causes"), json_string(cause));
    va_start(arguments, format);
    add_reason(holder, json_vsprintf(format, arguments), outcome == OUTCOME_FAIL);
    va_end(arguments);
}

void verdict_merge(json_t *holder, const json_t *part, const char *label)
{
    json_t *item;
    size_t index;

    verdict_worsen(holder, verdict_outcome(part));
    json_array_foreach (json_at(part, "verdict.causes"), index, item) {
        add_once(json_at(holder, "verdict.causes"), json_incref(item));
    }
    json_array_foreach (json_at(part, "verdict.reasons"), index, item) {
        add_reason(holder,
                   !label || is_general(item)
                       ? json_incref(item)
                       : json_sprintf("%s: %s", label, json_string_value(item)),
                   (double)index < json_number_at(part, "verdict.failures"));
    }

    json_t *calibrated = json_at(part, "verdict.calibrated");

    if (calibrated && !json_is_false(json_at(holder, "verdict.calibrated")))
        json_object_set(json_at(holder, "verdict"), "calibrated", calibrated);
}
