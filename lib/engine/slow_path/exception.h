/* The exception path: carries TWAMP-Control's TCP between a port and the kernel, so that a router
 * that is reachable only in band can be controlled. It runs on the control lcore. */
#pragma once

#include "engine/slow_path/neighbours.h"
#include "engine/slow_path/tun.h"

struct exception;

/* For a server it takes connections to listen_port. For a client listen_port is 0, and only added
 * peers are served. From now on neighbours_poll() carries the packets. */
struct exception *exception_open(struct neighbours *neighbours, uint16_t listen_port,
                                 struct error *err);
/* Takes NULL too. */
void exception_close(struct exception *exception);

/* The TUN device in whose namespace the control sockets must be made. */
const struct tun *exception_tun(const struct exception *exception);

/* For a client: packets between the route's two addresses go under its headers. */
int exception_add_peer(struct exception *exception, const struct frame_route *route,
                       struct error *err);

/* The next hop of a peer that was added has another MAC address. */
void exception_move_peer(struct exception *exception, const struct frame_route *route);

/* For neighbours_poll(): passes a TCP segment to the kernel if it is ours, and sends what the
 * kernel has for the port. */
void exception_deliver(struct exception *exception, const struct frame_view *view,
                       bool checksum_unfinished);
void exception_poll(struct exception *exception);
