/* What the server's loop (http.c) and its exchanges (http_exchange.c) share. */
#pragma once

#include <microhttpd.h>
#include <sys/queue.h>

#include "control/http.h"

struct listener {
    const struct http_config *config;
    struct MHD_Daemon *daemon;
    bool needs_token;
    bool closing;
    unsigned streams;
    LIST_HEAD(, client) clients;
};

/* One connection. */
struct client {
    LIST_ENTRY(client) link;
    struct listener *listener;
    struct MHD_Connection *connection;
    nanos_t deadline; /* it is cut off then */
    bool suspended;
};

/* libmicrohttpd's callbacks for a request and for its end. */
enum MHD_Result exchange_proceed(void *listener, struct MHD_Connection *connection, const char *url,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **state);
void exchange_end(void *listener, struct MHD_Connection *connection, void **state,
                  enum MHD_RequestTerminationCode reason);
