/* The daemon's listening sockets. Each function returns a descriptor, or -1. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

/* Open to the daemon's user and group. It replaces a socket that a dead daemon left. */
int listen_unix(const char *path, struct error *err);

struct listen_address {
    char text[64]; /* as in a URL, with the port that the kernel chose if 0 was asked for */
};

/* where is ADDRESS:PORT, [ADDRESS]:PORT or localhost:PORT. */
int listen_tcp(const char *where, bool loopback_only, struct listen_address *bound,
               struct error *err);
