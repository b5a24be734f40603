/* What a trial's streams need of their reflectors before the first packet: keys, and sessions by
 * TWAMP-Control. */
#pragma once

#include "procedure/route.h"

struct negotiation;

/* Sets each route's dialect, seal, session and destination port, and starts the sessions.
 * *negotiation is for negotiation_free() whatever the outcome, and must outlive the flows. If the
 * watcher stops it, it succeeds with routes on which nothing may be sent. */
int negotiation_begin(struct negotiation **negotiation, struct rig *rig,
                      const struct settings *settings, struct route *routes,
                      struct watcher *watcher, struct warnings *warnings, struct error *err);

/* Without waiting: fails once a server has given up its connection, and with it the sessions. */
int negotiation_check(struct negotiation *negotiation, struct error *err);

/* Stops the sessions and closes the connections. */
void negotiation_end(struct negotiation *negotiation);

/* Takes NULL too. */
void negotiation_free(struct negotiation *negotiation);
