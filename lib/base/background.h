/* A thread that does, in order, the work that its caller must not wait for: writes to a disk, and
 * long computations. It runs at a low priority, on the CPUs of the thread that started it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "base/nanos.h"

struct background;

struct background_config {
    const char *name;        /* the thread's, of at most 15 characters */
    void (*tick)(void *arg); /* or NULL: called between tasks, at most once a period */
    void *arg;
    nanos_t period;
};

struct background *background_start(const struct background_config *config, struct error *err);

/* For short tasks: the thread keeps the usual priority. */
struct background *background_start_urgent(const char *name, struct error *err);

/* Waits for the tasks that are left. Takes NULL. */
void background_stop(struct background *background);

/* Returns a ticket for background_has_done(). It waits for the thread only if memory is short. */
uint64_t background_post(struct background *background, void (*task)(void *arg), void *arg);
bool background_has_done(struct background *background, uint64_t ticket);
