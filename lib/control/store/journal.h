/* What a running round has measured so far, a line of JSON at a time, so that a kill loses no
 * completed interval. The first line names the format; each later one opens an entry of `streams`
 * or adds an interval to one. */
#pragma once

#include "control/run/queue.h"

#define JOURNAL_FORMAT "ippmeter-journal/1"

/* After a failed write it takes no more, so the file has no hole. */
struct journal {
    struct store_path path;
    int fd;
    size_t size;
};

/* round counts from 1 over the whole life of the run. */
void journal_open(struct journal *journal, const struct store *store, const char *id,
                  int64_t round);

/* context is a result's, with the entry as its only stream. */
void journal_add_entry(struct journal *journal, unsigned entry, const json_t *context);

/* event is the data of an "interval" event of the API. */
void journal_add_interval(struct journal *journal, const char *event);

/* Removes the file: call it once the result has been stored. */
void journal_discard(struct journal *journal);

/* Ends the runs that a dead daemon left running, with results made from their journals, and queues
 * again those that have rounds to go. */
void journal_recover(struct queue *queue);
