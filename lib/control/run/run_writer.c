#include "control/run/run_writer.h"

#include <unistd.h>

#include "base/background.h"
#include "control/intervals/interval_feed.h"
#include "control/intervals/roll_up.h"
#include "control/store/calibrations.h"
#include "control/store/retention.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/result.h"

#define DRAIN_PERIOD (50 * MILLISECOND)
#define RETRY_PERIOD SECOND

/* In the results that wait to be stored, where each takes about 10 kB. */
#define MOST_WAITING_INTERVALS 100000

/* Unless --keep-runs is given: 100 days of an endless run's rounds of 15 minutes. */
#define DEFAULT_KEPT_ROUNDS 10000

struct run_writer {
    struct appliance *appliance;
    struct background *thread;
    struct interval_feed feed;
    struct interval_log log;
    json_t *events; /* [type, data] of those whose intervals are being written */
    bool log_refused;
    struct error log_error;
    nanos_t retried;
    bool retention_pending;
    _Atomic size_t waiting_intervals;

    /* Of the run that is under way. */
    struct taken_run taken;
    unsigned rounds_ended;
    json_t *last_result;
    struct error failure;
};

/* A task that carries a document. */
struct run_writer_task {
    struct run_writer *writer;
    json_t *document;
};

/* round counts from 0, since the run was taken. */
static struct round_key key_of(const struct run_writer *writer, unsigned round)
{
    const struct run *run = &writer->taken.run;

    return (struct round_key){run_number(run->id), run->rounds + round + 1};
}

/* Consumes more. Returns the event's data, which lasts until the events are published. */
static const char *add_event(struct run_writer *writer, const char *type,
                             const struct feed_entry *entry, json_t *more)
{
    json_t *event =
        json_pack("{sI si ss}", "round", (json_int_t)key_of(writer, entry->round).round, "entry",
                  entry->number, "name", json_text_at(entry->stream, "name", ""));

    json_object_update_new(event, more);

    char *text = json_dumps(event, PACKED_DUMP_FLAGS);
    json_t *data = json_string_nocheck(text);

    free(text);
    json_decref(event);
    return json_array_append_new(writer->events, json_pack("[so]", type, data)) == 0
               ? json_string_value(data)
               : NULL;
}

static void take_opening(struct run_writer *writer, const struct feed_entry *entry)
{
    json_t *line = json_pack("{si sO}", "entry", (int)entry->number, "context", entry->context);
    char *text = json_dumps(line, PACKED_DUMP_FLAGS);

    interval_log_add(&writer->log, key_of(writer, entry->round), NANOS_UNDEFINED, text);
    add_event(writer, "stream", entry,
              json_pack("{ss? sO? sO?}", "step", *entry->step ? entry->step : NULL, "t0",
                        json_at(entry->stream, "t0"), "settings",
                        json_at(entry->stream, "settings")));
    free(text);
    json_decref(line);
}

static uint64_t known(uint64_t count)
{
    return count == COUNT_UNKNOWN ? 0 : count;
}

static struct monitor_series series_of(const struct feed_item *closed)
{
    const struct figures *figures = &closed->summary.figures;
    const struct packet_counts *packets = &figures->packets;
    struct fine_nanos mean = figures->delay.mean;
    struct monitor_series series = {
        .direction = closed->direction,
        .counts = {.duplicates = known(figures->duplication.duplicates),
                   .reordered = known(figures->reordering.reordered),
                   .untimed = known(packets->untimed),
                   .undecided = known(packets->undecided),
                   .unattributed = known(packets->unattributed),
                   .timed = packets->timed},
        .min = figures->delay.min,
        .mean = mean.whole,
        .max = figures->delay.max,
        .e = closed->entry->e[closed->direction],
    };

    /* Packets whose fate is unknown must not water the loss ratio down. */
    if (packets->lost != COUNT_UNKNOWN && packets->received != COUNT_UNKNOWN) {
        series.counts.sent = packets->received + packets->lost;
        series.counts.received = packets->received;
        series.counts.lost = packets->lost;
    }
    if (mean.whole != NANOS_UNDEFINED)
        series.counts.delay_sum = ((double)mean.whole + mean.fraction) * (double)packets->timed;
    snprintf(series.stream, sizeof(series.stream), "%s",
             json_text_at(closed->entry->stream, "name", ""));
    memcpy(series.counts.up_to, closed->up_to, sizeof(closed->up_to));
    return series;
}

static void take_item(void *arg, const struct feed_item *item)
{
    struct run_writer *writer = arg;
    const struct feed_entry *entry = item->entry;

    if (item->opens) {
        take_opening(writer, entry);
        return;
    }

    struct monitor_series series = series_of(item);
    const char *text =
        add_event(writer, "interval", entry,
                  json_pack("{ss so so}", "direction", result_direction_key(item->direction),
                            "e_ns", json_nanos(series.e), "interval",
                            figures_interval(&item->summary, &entry->wanted)));

    interval_log_add(&writer->log, key_of(writer, entry->round), item->summary.start, text);
    monitor_add(&writer->appliance->monitor, &series);
}

static void flush_log(struct run_writer *writer)
{
    writer->log_refused = interval_log_flush(&writer->log, &writer->log_error) < 0;
}

static void drain(struct run_writer *writer)
{
    uint64_t dropped = interval_feed_drain(&writer->feed, take_item, writer);
    json_t *event;
    size_t i;

    if (dropped)
        fprintf(stderr,
                "ippmeter: warning: the disk was too slow to take %" PRIu64 " intervals as they "
                "closed; the result will still count their packets\n",
                dropped);
    if (!writer->log_refused)
        flush_log(writer);
    /* Last, so that an interval which a client has seen also survives a kill. */
    json_array_foreach (writer->events, i, event)
        events_add(&writer->appliance->events, writer->taken.run.id,
                   json_string_value(json_array_get(event, 0)),
                   json_string_value(json_array_get(event, 1)));
    json_array_clear(writer->events);
}

/* Returns how many runs the disk lacks. */
static size_t retry_writes(struct run_writer *writer)
{
    struct appliance *appliance = writer->appliance;

    database_tend(&appliance->store.database);
    flush_log(writer);
    return run_store_retry(&appliance->runs, writer->log_refused ? &writer->log_error : NULL);
}

static void apply_limits(struct run_writer *writer)
{
    const struct settings *settings = writer->appliance->settings;
    struct retention_limits limits = {
        .runs = settings->serve.keep_runs,
        .rounds =
            settings_given(settings, "keep_runs") ? settings->serve.keep_runs : DEFAULT_KEPT_ROUNDS,
        .bytes = (uint64_t)settings->serve.keep_megabytes << 20,
    };

    writer->retention_pending = retention_apply(&writer->appliance->runs, &limits);
}

static void tick(void *arg)
{
    struct run_writer *writer = arg;
    struct appliance *appliance = writer->appliance;
    bool is_due = http_now() - writer->retried >= RETRY_PERIOD;

    drain(writer);
    if (is_due) {
        retry_writes(writer);
        documents_adopt_files(&appliance->store);
        writer->retried = http_now();
    }
    /* The files of state version 1 are not compressed, and would seem to exceed the limits. */
    if (!appliance->runs.has_v1_files &&
        (atomic_exchange(&appliance->queue.grown, false) || (is_due && writer->retention_pending)))
        apply_limits(writer);
}

struct run_writer *run_writer_start(struct appliance *appliance, struct error *err)
{
    struct run_writer *writer = calloc(1, sizeof(*writer));
    struct background_config config = {"writer", tick, writer, DRAIN_PERIOD};

    if (!writer) {
        error_no_memory(err);
        return NULL;
    }
    writer->appliance = appliance;
    writer->events = json_array();
    interval_feed_init(&writer->feed);
    interval_log_init(&writer->log, &appliance->store.database);
    retry_writes(writer);
    documents_adopt_files(&appliance->store);
    if ((writer->thread = background_start(&config, err)))
        return writer;
    json_decref(writer->events);
    free(writer);
    return NULL;
}

int run_writer_stop(struct run_writer *writer, struct error *err)
{
    if (!writer)
        return 0;
    background_stop(writer->thread);

    size_t missing = retry_writes(writer);
    if (missing)
        error_set(err, STATUS_CANNOT_MEASURE, "%s; %zu of the runs were never stored as they ended",
                  writer->appliance->runs.write_error.message, missing);
    interval_log_free(&writer->log);
    json_decref(writer->events);
    free(writer);
    return missing ? -1 : 0;
}

bool run_writer_has_done(struct run_writer *writer, uint64_t ticket)
{
    return background_has_done(writer->thread, ticket);
}

static void take_run(void *arg)
{
    struct run_writer *writer = arg;
    struct appliance *appliance = writer->appliance;
    struct taken_run *taken = &writer->taken;

    *taken = (struct taken_run){.run = queue_take(&appliance->queue, run_store_now())};
    writer->rounds_ended = 0;

    const char *name = json_text_at(taken->run.request, "calibration", NULL);
    taken->calibration = name ? calibrations_open(&appliance->store, name, &taken->error) : -1;
    if (taken->calibration >= 0)
        taken->error.status = STATUS_OK;
}

uint64_t run_writer_take_run(struct run_writer *writer, const struct taken_run **taken)
{
    *taken = &writer->taken;
    return background_post(writer->thread, take_run, writer);
}

void run_writer_open_entry(struct run_writer *writer, const struct opening *opening,
                           const char *step)
{
    interval_feed_open(&writer->feed, opening, step);
}

static void post_document(struct run_writer *writer, void (*run)(void *task), json_t *document)
{
    struct run_writer_task *task;

    while (!(task = malloc(sizeof(*task))))
        nanos_sleep(MILLISECOND);
    *task = (struct run_writer_task){writer, json_incref(document)};
    background_post(writer->thread, run, task);
}

static void free_task(struct run_writer_task *task)
{
    json_decref(task->document);
    free(task);
}

static void change_request(void *arg)
{
    struct run_writer_task *task = arg;
    struct appliance *appliance = task->writer->appliance;

    queue_change(&appliance->queue, task->writer->taken.run.id, RUN_RUNNING, task->document);
    pending_change_answer(&appliance->pending_change, NULL);
    free_task(task);
}

void run_writer_change_request(struct run_writer *writer, json_t *request)
{
    post_document(writer, change_request, request);
}

/* Does all that comes before a result is stored. If it is NULL, err says why. The ending may point
 * to err. */
static struct run_ending conclude(struct run_writer *writer, json_t *result, struct error *err)
{
    struct appliance *appliance = writer->appliance;
    const char *save_as = writer->taken.run.plan.save_as;
    struct run_ending ending =
        result ? run_ending_of(result) : (struct run_ending){RUN_FAILED, NULL, err->message};

    drain(writer);
    if (!result_is_rolled_up(result))
        interval_log_forget(&writer->log, key_of(writer, writer->rounds_ended));
    if (*save_as && ending.state == RUN_FINISHED &&
        calibrations_save(&appliance->store, save_as, result, err) < 0) {
        error_prefix(err, "not saved as '%s'", save_as);
        ending.error = err->message;
    }
    appliance->monitor.ended[ending.state]++;
    appliance->monitor.verdicts[verdict_outcome(result)]++;
    appliance->monitor.simulated_verdicts[verdict_outcome(result)] +=
        json_is_true(json_at(result, "simulated"));
    return ending;
}

static void store_round(struct run_writer *writer, const struct run_ending *ending)
{
    const char *id = writer->taken.run.id;
    json_t *round = queue_add_round(&writer->appliance->queue, id, ending).record;
    char *text = json_dumps(round, JSON_COMPACT);

    events_add(&writer->appliance->events, id, "round", text);
    free(text);
    json_decref(round);
}

static size_t intervals_in(const json_t *result)
{
    size_t count = 0, i;
    json_t *stream;

    json_array_foreach (json_at(result, "streams"), i, stream)
        for (enum direction d = 0; d < DIRECTION_COUNT; d++)
            count +=
                json_array_size(json_at(json_at(stream, result_direction_key(d)), "intervals"));
    return count;
}

bool run_writer_is_behind(struct run_writer *writer)
{
    return writer->waiting_intervals > MOST_WAITING_INTERVALS;
}

static void end_round(void *arg)
{
    struct run_writer_task *task = arg;
    struct run_writer *writer = task->writer;
    struct error err;
    struct run_ending ending = conclude(writer, task->document, &err);

    store_round(writer, &ending);
    interval_feed_end_round(&writer->feed, writer->rounds_ended++);
    writer->waiting_intervals -= intervals_in(task->document);
    free_task(task);
}

void run_writer_end_round(struct run_writer *writer, json_t *result)
{
    writer->waiting_intervals += intervals_in(result);
    post_document(writer, end_round, result);
}

/* A failed endless run is retried every few seconds. Storing the same failure each time would push
 * real results out. */
static bool repeats_failure(const struct run_writer *writer, const struct run_ending *ending)
{
    const struct run *run = &writer->taken.run;

    return run->plan.endless && !ending->result && writer->rounds_ended == 0 && run->error &&
           strcmp(run->error, ending->error) == 0 && SLIST_EMPTY(&writer->feed.entries);
}

static void end_run(void *arg)
{
    struct run_writer *writer = arg;
    struct appliance *appliance = writer->appliance;
    const struct run *run = &writer->taken.run;
    struct run_ending ending = conclude(writer, writer->last_result, &writer->failure);
    struct database *database = &appliance->store.database;
    struct error ignored;

    if (!repeats_failure(writer, &ending)) {
        fprintf(stderr, "ippmeter: run %s %s%s%s\n", run->id, run_state_name(ending.state),
                ending.error ? ": " : "", ending.error ? ending.error : "");
        if (job_has_rounds(&run->plan))
            store_round(writer, &ending);
    }
    /* An endless run may have opened a round that never began. Its number will come again. */
    if (run->plan.endless) {
        interval_log_forget(&writer->log, key_of(writer, writer->rounds_ended + 1));
        database_begin(database);
        interval_log_delete(database, key_of(writer, writer->rounds_ended + 1));
        database_commit(database, &ignored);
    }
    monitor_clear_gauges(&appliance->monitor);
    queue_end(&appliance->queue, run->id, &ending, run_store_now());
    interval_feed_end_run(&writer->feed);
    json_decref(writer->last_result);
    if (writer->taken.calibration >= 0)
        close(writer->taken.calibration);
    json_decref(run->record);
}

uint64_t run_writer_end_run(struct run_writer *writer, json_t *result, const struct error *failure)
{
    writer->last_result = json_incref(result);
    if (!result)
        writer->failure = *failure;
    return background_post(writer->thread, end_run, writer);
}
