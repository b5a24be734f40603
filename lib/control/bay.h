/* The daemon's ports: those for tests, opened as each run needs them, and the reflector's. Only
 * the control lcore calls these. */
#pragma once

#include "procedure/reflection.h"

struct bay {
    const struct settings *daemon;
    struct warnings warnings; /* about the host; they hold for every result */
    struct rig tests;         /* without an engine while its ports cannot be opened */
    struct port_config opened[ENGINE_MAX_PORTS]; /* their names are the daemon's own strings */
    struct error trouble;                        /* why they cannot */
    bool link_has_dropped;                       /* since they were opened */
    nanos_t refreshed;
    json_t *past_counts; /* the tester's, over earlier openings */

    struct rig own; /* for a reflector on a port of its own */
    struct settings reflector;
    struct reflection reflection; /* without a rig unless the daemon reflects */
};

/* Once in a process. The caller becomes the control lcore. Call bay_close() whatever the outcome.
 */
int bay_open(struct bay *bay, const struct settings *daemon, bool verbose, struct error *err);
void bay_close(struct bay *bay);

/* The rig with its ports as these settings need them. */
struct rig *bay_prepare(struct bay *bay, const struct settings *settings, struct error *err);

/* Whether the system clock has stepped, so that bay_prepare() would start the timeline anew. */
bool bay_wants_to_follow_clock(const struct bay *bay);

/* While a run has the rig: looks after the reflector. */
void bay_tend(struct bay *bay);

/* Between runs: looks after all ports, then sleeps for a moment. */
void bay_idle(struct bay *bay);

/* An object with ports, clock, tester, reflector and warnings, as the API's status has them. */
json_t *bay_status(struct bay *bay);
