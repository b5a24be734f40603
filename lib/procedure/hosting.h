/* What a reflector offers beyond plain packets: its keys and extensions, and the TWAMP-Control
 * server that grants it sessions. */
#pragma once

#include "procedure/rig.h"

struct hosting;

/* Sets up reflector->responder, before the workers are given the reflector, and listens. *hosting
 * is for hosting_free() whatever the outcome. interface is NULL for a port that is none. */
int hosting_begin(struct hosting **hosting, struct rig *rig, struct reflector *reflector,
                  const struct interface *interface, struct error *err);

/* Serves the clients. Call it as often as rig_idle(), once the workers reflect. */
void hosting_poll(struct hosting *hosting);

/* Where and in which modes the server listens, in words; empty without one. */
const char *hosting_description(const struct hosting *hosting);

/* The server's counts for the report: null without one. */
json_t *hosting_json(const struct hosting *hosting);

/* Once the workers have stopped reflecting. Takes NULL too. */
void hosting_free(struct hosting *hosting);
