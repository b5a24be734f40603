/* Follows each flow's next hop through failovers and route changes, and keeps a record of them. */
#pragma once

#include "procedure/measure/measurement.h"

/* Once the streams have their final ports: finds the next hop of every strand. */
int path_watch_begin(struct measurement *measurement, struct progress_hooks *hooks,
                     struct error *err);

/* Gives the strands their next hops, once their flows exist and before they run. */
void path_watch_equip(struct measurement *measurement);

/* Call it about every millisecond while the trial runs. */
void path_watch_poll(struct measurement *measurement, const struct trial_progress *progress);

/* Moves the changes of a part that has ended to its path.changes, and warns of them. */
void path_watch_report(const struct stream_part *part, json_t *path, struct warnings *warnings);

void path_watch_free(struct measurement *measurement);
