#include "control/store/retention.h"

#include <stdlib.h>

#include "control/intervals/roll_up.h"

/* The ended runs of one kind: rounds, or the others. */
struct tally {
    bool rounds;
    uint64_t count;
    uint64_t bytes;
    const struct run *newest;
};

static bool belongs(const struct run *run, const struct tally *tally)
{
    return (run->parent != NULL) == tally->rounds;
}

static struct tally tally_of(const struct run *ended, size_t count, bool rounds)
{
    struct tally tally = {.rounds = rounds};

    for (const struct run *run = ended; run < ended + count; run++) {
        if (!belongs(run, &tally))
            continue;
        tally.count++;
        tally.bytes += (uint64_t)run->disk_bytes;
        if (!tally.newest || run->ended >= tally.newest->ended)
            tally.newest = run;
    }
    return tally;
}

static bool remove_run(struct run_store *runs, const struct run *run, struct tally *tally)
{
    struct error ignored;

    pthread_mutex_lock(&runs->writing);
    bool removed = run_store_remove(runs, run->id, &ignored) == 0;
    pthread_mutex_unlock(&runs->writing);
    tally->count -= removed;
    tally->bytes -= removed ? (uint64_t)run->disk_bytes : 0;
    return removed;
}

/* Returns the first run that it did not look at, or NULL if the disk refused. */
static const struct run *remove_oldest(struct run_store *runs, const struct run *run,
                                       const struct run *end, struct tally *tally, uint64_t most,
                                       uint64_t most_bytes)
{
    for (; run < end && (tally->count > most || tally->bytes > most_bytes); run++)
        if (belongs(run, tally) && run != tally->newest && !remove_run(runs, run, tally))
            return NULL;
    return run;
}

static void thin(struct run_store *runs, const struct run *round)
{
    struct error ignored;
    char *text = run_store_result_text(runs, round, &ignored);
    json_t *result = text ? json_loads(text, 0, NULL) : NULL;

    free(text);
    roll_up_result(result, RETENTION_THIN_INTERVALS);

    struct prepared_result prepared = run_store_prepare(result);
    pthread_mutex_lock(&runs->writing);

    struct run run = run_store_get(runs, round->id);
    run.thinned = true;
    if (run.record)
        run_store_put(runs, &run, &prepared);
    pthread_mutex_unlock(&runs->writing);
    prepared_result_free(&prepared);
    json_decref(run.record);
    json_decref(result);
}

static const struct run *oldest_to_thin(const struct run *run, const struct run *end,
                                        const struct tally *rounds)
{
    for (; run < end; run++)
        if (run->parent && run->result && !run->thinned && run != rounds->newest)
            return run;
    return NULL;
}

bool retention_apply(struct run_store *runs, const struct retention_limits *limits)
{
    size_t count;
    struct run *ended = run_store_ended(runs, &count);
    const struct run *end = ended + count, *kept = NULL, *thick = NULL;
    struct tally others = tally_of(ended, count, false), rounds = tally_of(ended, count, true);

    if (remove_oldest(runs, ended, end, &others, limits->runs, limits->bytes))
        kept = remove_oldest(runs, ended, end, &rounds, limits->rounds, UINT64_MAX);

    uint64_t room = limits->bytes > others.bytes ? limits->bytes - others.bytes : 0;
    if (kept && rounds.bytes > room && (thick = oldest_to_thin(kept, end, &rounds)))
        thin(runs, thick);
    else if (kept)
        kept = remove_oldest(runs, kept, end, &rounds, limits->rounds, room);

    bool more = count > 0 && (thick || !kept);
    run_store_release(ended, count);
    return more;
}
