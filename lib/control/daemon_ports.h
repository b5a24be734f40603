/* The daemon's ports: those for tests, opened as each run needs them, and the reflector's. Only
 * the control lcore calls these. */
#pragma once

#include "procedure/interface_watch.h"
#include "procedure/reflect/reflection.h"

struct daemon_ports {
    const struct settings *daemon;
    struct warnings warnings; /* about the host; they hold for every result */
    struct tester tests;      /* without an engine while its ports cannot be opened */
    struct port_config opened[ENGINE_MAX_PORTS]; /* each name points into `daemon` */
    struct error open_error;                     /* why the test ports could not be opened */
    bool link_has_dropped;                       /* since the test ports were opened */
    struct interface_watch test_interfaces[ENGINE_MAX_PORTS];
    nanos_t refreshed;
    json_t *closed_counts; /* the tester's counters, summed over ports since closed */

    struct tester reflector_tester; /* for a reflector on a port of its own */
    struct settings reflector;
    struct reflection reflection; /* its tester is NULL unless the daemon is reflecting */
    struct interface_watch reflector_interface;
    uint64_t reflected; /* packets, when they were last counted */
    nanos_t counted;
    nanos_t last_reflected; /* when that count last grew */
};

/* Once in a process. The caller becomes the control lcore. Call daemon_ports_close() whatever the
 * outcome. */
int daemon_ports_open(struct daemon_ports *ports, const struct settings *daemon, bool verbose,
                      struct error *err);
void daemon_ports_close(struct daemon_ports *ports);

/* The capabilities that the ports need from now on. */
uint64_t daemon_ports_power(const struct daemon_ports *ports);

/* The tester for a run, with its ports opened as the settings need them. NULL on failure. */
struct tester *daemon_ports_prepare(struct daemon_ports *ports, const struct settings *settings,
                                    struct error *err);

/* Whether the system clock has stepped, so that daemon_ports_prepare() would reopen the ports and
 * restart the host clock. */
bool daemon_ports_need_clock_restart(const struct daemon_ports *ports);

/* Whether an interface has been made anew or has other addresses, so that its port must be opened
 * again. */
bool daemon_ports_have_changed(const struct daemon_ports *ports);

/* During a run: serves the reflector, and notes whether a link has dropped. */
void daemon_ports_poll(struct daemon_ports *ports);

/* Between runs: polls all ports, retries closed ones, then sleeps for a moment. */
void daemon_ports_idle(struct daemon_ports *ports);

/* The speed of a test port in bit/s; 0 if it is closed, or its speed is unknown. */
uint64_t daemon_ports_speed(const struct daemon_ports *ports, const char *name);

/* An object with ports, clock, tester, reflector and warnings, as the API's status has them. */
json_t *daemon_ports_status(struct daemon_ports *ports);
