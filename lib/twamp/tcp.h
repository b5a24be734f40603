/* The sockets of TWAMP-Control. All are non-blocking. */
#pragma once

#include "base/address.h"

struct tcp_end {
    struct ip_address address; /* all zero bytes, with a version, stands for any */
    uint16_t port;
    const char *interface; /* the only one to use, or NULL */
};

/* "192.0.2.1 port 862". */
struct short_text tcp_end_text(const struct tcp_end *end);

/* In the calling thread's network namespace. */
int tcp_socket(unsigned version, struct error *err);

/* tcp_listen() and tcp_connect() return the socket that they are given, or close it and fail. They
 * pass on a socket of -1, whose error is in err already. */
int tcp_listen(int socket, const struct tcp_end *local, struct error *err);
/* It does not wait. local may be NULL. */
int tcp_connect(int socket, const struct tcp_end *local, const struct tcp_end *server, uint8_t dscp,
                struct error *err);

/* -1 if nobody is waiting. The connection's packets take the DSCP of the client's SYN. */
int tcp_accept(int listener, struct ip_address *client, struct ip_address *local);
