/* Reads a state directory of version 1, which release 0.1.0 wrote: last-id, and in runs/ the files
 * ID.run, ID.json and ID-ROUND.journal. A file is removed only once the database holds its content,
 * and until then it is used where it is. */
#pragma once

#include "control/store/interval_log.h"
#include "control/store/store.h"

bool state_v1_exists(const struct store *store);

/* The highest ID that any of the files speaks of. */
int64_t state_v1_last_id(const struct store *store);

/* The records, by rising ID. A file that holds none is left alone, with a warning. */
json_t *state_v1_records(const struct store *store, struct warnings *warnings);

/* The text of a result, to be freed; NULL with errno set, to EBADMSG if it is no JSON. */
char *state_v1_result(const struct store *store, const char *id);

/* Calls `take` with each line of a round's journal, which are those of interval_log.h. */
void state_v1_read_journal(const struct store *store, struct round_key key,
                           void (*take)(void *arg, const json_t *line), void *arg);
bool state_v1_has_journal(const struct store *store, struct round_key key);

void state_v1_remove_record(const struct store *store, const char *id);
void state_v1_remove_result(const struct store *store, const char *id);

/* Once every run is in the database: removes the journals, last-id, and runs/ if that is all. */
void state_v1_remove_rest(const struct store *store);
