/* The daemon's ports: those for tests, opened as each run needs them, and the reflector's. Only
 * the control lcore calls these. */
#pragma once

#include "procedure/reflect/reflection.h"

struct daemon_ports {
    const struct settings *daemon;
    struct warnings warnings; /* about the host; they hold for every result */
    struct tester tests;      /* without an engine while its ports cannot be opened */
    struct port_config opened[ENGINE_MAX_PORTS]; /* their names are the daemon's own strings */
    struct error trouble;                        /* why they cannot */
    bool link_has_dropped;                       /* since they were opened */
    nanos_t refreshed;
    json_t *past_counts; /* the tester's, over earlier openings */

    struct tester own; /* for a reflector on a port of its own */
    struct settings reflector;
    struct reflection reflection; /* without a rig unless the daemon reflects */
};

/* Once in a process. The caller becomes the control lcore. Call daemon_ports_close() whatever the
 * outcome.
 */
int daemon_ports_open(struct daemon_ports *daemon_ports, const struct settings *daemon,
                      bool verbose, struct error *err);
void daemon_ports_close(struct daemon_ports *daemon_ports);

/* The rig with its ports as these settings need them. */
struct tester *daemon_ports_prepare(struct daemon_ports *daemon_ports,
                                    const struct settings *settings, struct error *err);

/* Whether the system clock has stepped, so that daemon_ports_prepare() would start the timeline
 * anew. */
bool daemon_ports_wants_to_follow_clock(const struct daemon_ports *daemon_ports);

/* While a run has the rig: looks after the reflector. */
void daemon_ports_tend(struct daemon_ports *daemon_ports);

/* Between runs: looks after all ports, then sleeps for a moment. */
void daemon_ports_idle(struct daemon_ports *daemon_ports);

/* The speed of a test port in bit/s; 0 if it is closed, or its speed is unknown. */
uint64_t daemon_ports_speed(const struct daemon_ports *daemon_ports, const char *name);

/* An object with ports, clock, tester, reflector and warnings, as the API's status has them. */
json_t *daemon_ports_status(struct daemon_ports *daemon_ports);
