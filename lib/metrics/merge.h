/* Adds several meters up into one, exactly.
 *
 * The parts measure disjoint packets, each with its own sequence numbers, under one configuration.
 * Counts and delay statistics are those of all the packets together. Reordering, IPDV and loss
 * periods relate a packet to its neighbours in its own part. */
#pragma once

#include "metrics/meter.h"

struct merge;

/* whole is given no events. The meters stay the caller's, and none has been fed yet. Each part may
 * have its own thread; an interval of the whole closes in the last one to close it. NULL when
 * memory is short. */
struct merge *merge_create(struct meter *whole, struct meter *const *parts, unsigned count);
void merge_destroy(struct merge *merge);

/* In place of meter_finish(), for the whole and its parts. Only the whole has summaries. */
int merge_finish(struct merge *merge, nanos_t now, struct error *err);
