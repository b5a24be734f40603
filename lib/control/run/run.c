#include "control/run/run.h"

#include <stdlib.h>
#include <string.h>

#include "result/json.h"

/* A run with a start time begins this early, to resolve its next hops. */
#define PREPARATION (4 * SECOND)

static const char *const state_names[RUN_STATE_COUNT] = {
    [RUN_QUEUED] = "queued",   [RUN_RUNNING] = "running", [RUN_FINISHED] = "finished",
    [RUN_STOPPED] = "stopped", [RUN_FAILED] = "failed",
};

const char *run_state_name(enum run_state state)
{
    return state_names[state];
}

struct run_ending run_ending_of(const json_t *result)
{
    const char *failure = json_text_at(result, "failure", NULL);
    enum run_state state = json_is_true(json_at(result, "complete")) ? RUN_FINISHED : RUN_STOPPED;

    return (struct run_ending){failure ? RUN_FAILED : state, result, failure};
}

int64_t run_number(const char *id)
{
    size_t digits = id ? strspn(id, "0123456789") : 0;

    return digits > 0 && digits < 19 && !id[digits] && *id != '0' ? strtoll(id, NULL, 10) : 0;
}

bool run_is_record_of(const json_t *record, int64_t number)
{
    return json_text_is(record, "format", RUN_FORMAT) && json_at(record, "state") && number > 0 &&
           run_number(json_text_at(record, "id", NULL)) == number;
}

bool run_is_due(const struct run *run, nanos_t now)
{
    return run->state == RUN_QUEUED && (run->due == NANOS_UNDEFINED ||
                                        now >= run->due - (run->has_start_time ? PREPARATION : 0));
}

void run_count_round(struct run *parent, const struct run *round)
{
    parent->rounds = round->round;
    parent->latest = round->id;
    parent->result = round->result;
    parent->error = round->error;
    parent->failed_rounds += round->state == RUN_FAILED;
    parent->verdicts[round->outcome]++;
}

static const char *run_id(const json_t *record)
{
    return json_text_at(record, "id", "");
}

struct run run_from_json(const json_t *record)
{
    struct error ignored;
    struct run run = {
        .record = (json_t *)record,
        .id = run_id(record),
        .description = json_text_at(record, "description", NULL),
        .created = json_instant_at(record, "created"),
        .due = json_instant_at(record, "due"),
        .started = json_instant_at(record, "started"),
        .ended = json_instant_at(record, "ended"),
        .error = json_text_at(record, "error", NULL),
        .request = json_at(record, "request"),
        .has_start_time = json_at(record, "request.start"),
        .result = json_at(record, "result"),
        .outcome = verdict_outcome(json_at(record, "result")),
        .result_bytes = json_integer_value(json_at(record, "bytes")),
        .disk_bytes = json_integer_value(
            json_at(record, json_at(record, "disk_bytes") ? "disk_bytes" : "bytes")),
        .has_log = json_is_true(json_at(record, "has_log")),
        .thinned = json_is_true(json_at(record, "thinned")),
        .stored = json_is_true(json_at(record, "stored")),
        .parent = json_text_at(record, "parent", NULL),
        .round = json_integer_value(json_at(record, "round")),
        .latest = json_text_at(record, "latest", NULL),
        .rounds = json_integer_value(json_at(record, "rounds")),
        .failed_rounds = json_integer_value(json_at(record, "failed_rounds")),
    };

    for (enum run_state state = RUN_QUEUED; state < RUN_STATE_COUNT; state++)
        if (strcmp(state_names[state], json_text_at(record, "state", "")) == 0)
            run.state = state;
    while (procedure_names[run.procedure] &&
           strcmp(procedure_names[run.procedure], json_text_at(record, "procedure", "")) != 0)
        run.procedure++;
    for (enum outcome o = OUTCOME_PASS; o <= OUTCOME_FAIL; o++)
        run.verdicts[o] = json_integer_value(json_at(json_at(record, "verdicts"), outcome_name(o)));
    if (job_read_plan(run.request, &run.plan, &ignored) < 0)
        run.plan = (struct job_plan){0};
    return run;
}

json_t *run_to_json(const struct run *run)
{
    json_t *error = json_string(run->error);

    if (run->error && !error) /* it is not UTF-8 */
        error = json_string("the run failed; the daemon's log says why");

    json_t *record = json_pack(
        "{ss ss ss ss? ss? so so so so sO? ss? ss? sI so? sb sI sO?}", "format", RUN_FORMAT, "id",
        run->id, "state", state_names[run->state], "procedure", procedure_names[run->procedure],
        "description", run->description, "created", json_instant(run->created), "due",
        json_instant(run->due), "started", json_instant(run->started), "ended",
        json_instant(run->ended), "request", run->request, "parent", run->parent, "latest",
        run->latest, "rounds", (json_int_t)run->rounds, "error", error, "stored", run->stored,
        "bytes", (json_int_t)run->result_bytes, "result", run->result);
    json_object_update_new(record,
                           json_pack("{sI sb sb}", "disk_bytes", (json_int_t)run->disk_bytes,
                                     "has_log", run->has_log, "thinned", run->thinned));
    if (run->parent)
        json_object_set_new(record, "round", json_integer(run->round));
    if (run->latest)
        json_object_update_new(
            record, json_pack("{sI s{sI sI sI}}", "failed_rounds", (json_int_t)run->failed_rounds,
                              "verdicts", "pass", (json_int_t)run->verdicts[OUTCOME_PASS], "fail",
                              (json_int_t)run->verdicts[OUTCOME_FAIL], "inconclusive",
                              (json_int_t)run->verdicts[OUTCOME_INCONCLUSIVE]));
    json_object_update_missing(record, run->record);
    return record;
}
