/* What a trial's streams need of their reflectors before the first packet: keys, and sessions by
 * TWAMP-Control. */
#pragma once

#include "procedure/measure/stream_setup.h"

struct session_setup;

/* Sets each stream's packet format, keys, session and destination port, and starts the sessions.
 * *session_setup is for session_setup_free() whatever the outcome, and must outlive the flows. If
 * the hooks stop it, it succeeds with streams on which nothing may be sent. */
int session_setup_begin(struct session_setup **session_setup, struct tester *tester,
                        const struct settings *settings, struct stream_setup *setups,
                        struct progress_hooks *hooks, struct warnings *warnings, struct error *err);

/* Without waiting: fails once a server has given up its connection, and with it the sessions. */
int session_setup_check(struct session_setup *session_setup, struct error *err);

/* Stops the sessions and closes the connections. */
void session_setup_end(struct session_setup *session_setup);

/* Takes NULL too. */
void session_setup_free(struct session_setup *session_setup);
