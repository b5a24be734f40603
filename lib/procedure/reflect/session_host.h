/* What a reflector offers beyond plain packets: its keys and extensions, and the TWAMP-Control
 * server that grants it sessions. */
#pragma once

#include "procedure/tester.h"

struct session_host;

/* Sets up reflector->extended_reply, before the workers are given the reflector, and listens.
 * *session_host is for session_host_free() whatever the outcome. interface is NULL for a port that
 * is none. */
int session_host_begin(struct session_host **session_host, struct tester *tester,
                       struct reflector *reflector, const struct interface *interface,
                       struct error *err);

/* Serves the clients. Call it as often as tester_idle(), once the workers reflect. */
void session_host_poll(struct session_host *session_host);

/* Where and in which modes the server listens, in words; empty without one. */
const char *session_host_description(const struct session_host *session_host);

/* Whether a client may come by the exception path. Takes NULL too. */
bool session_host_has_exception_path(const struct session_host *session_host);

/* The server's counts for the report: null without one. */
json_t *session_host_json(const struct session_host *session_host);

/* Once the workers have stopped reflecting. Takes NULL too. */
void session_host_free(struct session_host *session_host);
