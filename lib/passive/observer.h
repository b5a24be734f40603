/* Follows many TCP connections in a bounded table, and hands each over when it is finished. */
#pragma once

#include "base/error.h"
#include "passive/observation.h"
#include "passive/tcp/segment.h"

struct observer_config {
    uint32_t max_connections; /* at least 1 */
    nanos_t idle_timeout;     /* by the segments' times */
    void (*finished)(void *arg, const struct observation *observation);
    void *arg;
};

struct observer_counters {
    uint64_t segments;
    uint64_t fragments;
    uint64_t copies;
    uint64_t lone_resets; /* of no known connection */
    uint64_t no_memory;   /* segments ignored for want of it */
    uint64_t connections;
    uint64_t qualified;
    uint64_t may_include_idle;
    uint64_t one_direction;
    uint64_t evicted;
    uint64_t most_open;
    uint64_t unseen_bytes;
    uint64_t negative_delays;
};

struct observer;

struct observer *observer_create(const struct observer_config *config, struct error *err);

/* Segments should come in the order of their times. */
void observer_add(struct observer *observer, const struct segment *segment);

/* Finishes the connections that are left, frees the observer, and returns its totals. */
struct observer_counters observer_finish(struct observer *observer);
