/* A measurement whose streams are replaced while it runs: for a change of settings, and for each
 * round of an endless run. A sample has fixed parameters, so each leg of a stream's relay is its
 * own entry in the result. */
#pragma once

#include "procedure/daemon_hooks.h"
#include "procedure/measure/measurement.h"

/* Over all streams of one round. */
#define RECONFIGURE_MAX_ENTRIES 1024

/* The most rounds that can be open at once: the latest, and those with packets still in flight. */
#define RECONFIGURE_MAX_ROUNDS 4

/* Tells the supervisor, if there is one, of the streams of a trial that is about to begin. */
int reconfigure_announce(struct measurement *measurement, struct progress_hooks *hooks,
                         struct error *err);

/* Call it often while the trial runs. The first replacement sets measurement->relay, and from then
 * on that has the streams' tallies. Each round moves measurement->tf on. */
void reconfigure_tend(struct measurement *measurement, struct progress_hooks *hooks);

/* The flow that a stream has now, with a relay or without. */
struct flow *reconfigure_newest(const struct measurement *measurement, unsigned index);

/* Once the engine has let go of the trial. */
json_t *reconfigure_result(struct reconfigure *reconfigure, struct error *err);

void reconfigure_free(struct reconfigure *reconfigure);
