/* The latest server-sent events of all runs. Any thread. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define EVENTS_KEPT 8192

/* Begins as all zeros, with its lock initialised. */
struct events {
    pthread_mutex_t lock;
    uint64_t count; /* so far; events are numbered from 1 */
    struct {
        uint64_t run;
        char *text;
    } ring[EVENTS_KEPT];
};

void events_free(struct events *events);

/* data is one line. */
void events_add(struct events *events, const char *run_id, const char *type, const char *data);

/* Some of a run's events after number *position, which moves on; NULL if there are none. A reader
 * that has missed any is told so by a `gap` event. The text is to be freed. */
char *events_read(struct events *events, uint64_t run, uint64_t *position);
