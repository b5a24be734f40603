/* What the runs in memory (run_store.c) and their rows in the database (run_rows.c) share. */
#pragma once

#include "control/store/run_store.h"

struct run_entry {
    TAILQ_ENTRY(run_entry) link;
    TAILQ_ENTRY(run_entry) active_link;
    TAILQ_ENTRY(run_entry) unsaved_link;
    struct run run;
    bool unsaved;
    bool in_v1_files;     /* they hold its record, and any result that `result` does not replace */
    struct packed result; /* until the database holds it */
};

struct run_entry *run_entry_find(struct run_store *runs, const char *id);

/* These need `writing`, or the only thread. */

/* Lets other threads see the run. entry is NULL for a new run, which gets one unless memory is
 * short. An ended run stays ended. */
struct run_entry *run_entry_publish(struct run_store *runs, struct run_entry *entry,
                                    const struct run *run);

/* An unsaved entry goes to the end of the list of those. */
void run_entry_set_unsaved(struct run_store *runs, struct run_entry *entry, bool unsaved);
void run_entry_forget(struct run_store *runs, struct run_entry *entry);
