/* Sets the engine up to answer test packets on a tester's first port. */
#pragma once

#include "procedure/measure/measurement.h"
#include "procedure/reflect/incident_log.h"
#include "procedure/reflect/return_watch.h"
#include "procedure/reflect/session_host.h"

struct reflection {
    struct tester *tester;
    struct reflector reflector;
    struct session_host *session_host;
    /* Sockets that keep the kernel from answering. */
    struct held_port {
        struct ip_address address;
        int socket;
    } held[REFLECTOR_MAX_ADDRESSES + REFLECTOR_MAX_OTHERS];
    unsigned held_count;
    struct incident_log incidents;
    struct route_watch routes;
    struct return_watch *return_watch; /* or NULL */
    nanos_t began;
    struct tester_counts before;
};

/* It answers from now on, while the caller keeps calling tester_idle() and session_host_poll().
 * Whatever the outcome, call reflection_end() before the tester is closed. */
int reflection_begin(struct reflection *reflection, struct tester *tester,
                     const struct settings *settings, struct error *err);
void reflection_end(struct reflection *reflection);

/* What it has done so far, as docs/reflector.md describes it. */
json_t *reflection_report(const struct reflection *reflection, const struct settings *settings);
