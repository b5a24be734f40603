/* Follows each flow's next hop through failovers and route changes, and keeps a record of them. */
#pragma once

#include "procedure/measure/measurement.h"

/* Once the flows of all strands exist, and before they run: gives each its own next hop. */
int path_watch_begin(struct measurement *measurement, struct error *err);

/* Call it about every millisecond while the trial runs. */
void path_watch_poll(struct measurement *measurement);

/* Moves the changes of a part that has ended to its path.changes, and warns of them. */
void path_watch_report(const struct stream_part *part, json_t *path, struct warnings *warnings);

void path_watch_free(struct measurement *measurement);
