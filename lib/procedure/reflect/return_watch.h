/* The control lcore's side of engine/reflector/return_routes.h. */
#pragma once

#include "procedure/measure/next_hop.h"

struct return_watch;

/* Sets reflector->return_routes. */
struct return_watch *return_watch_create(struct tester *tester, const struct interface *interface,
                                         struct reflector *reflector, struct error *err);

/* Call it about every millisecond. routes_changed: the kernel's may have. */
void return_watch_poll(struct return_watch *watch, bool routes_changed);

/* The latest changes of the replies' next hops. This and return_watch_free() take NULL too. */
json_t *return_watch_changes(const struct return_watch *watch);

/* The workers must have stopped reflecting. */
void return_watch_free(struct return_watch *watch);
