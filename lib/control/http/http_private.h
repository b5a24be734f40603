/* What the server's loop (http.c) and its handling of requests (http_request.c) share. */
#pragma once

#include <microhttpd.h>
#include <sys/queue.h>

#include "control/http/http.h"

struct listener {
    const struct http_config *config;
    struct MHD_Daemon *daemon;
    bool needs_token;
    bool closing;
    unsigned streams;
    LIST_HEAD(, http_client) clients;
};

/* One connection. */
struct http_client {
    LIST_ENTRY(http_client) link;
    struct listener *listener;
    struct MHD_Connection *connection;
    nanos_t deadline; /* when the connection is shut down */
    bool suspended;
    bool trusted;  /* it has shown the token, or needs none */
    bool evicted;  /* it is being shut down, and no longer counts */
    uint64_t peer; /* its IPv4 address, or the first 64 bits of its IPv6 address */
};

/* libmicrohttpd's callbacks for a request and for its end. */
enum MHD_Result http_request_proceed(void *listener, struct MHD_Connection *connection,
                                     const char *url, const char *method, const char *version,
                                     const char *upload, size_t *upload_size, void **state);
void http_request_end(void *listener, struct MHD_Connection *connection, void **state,
                      enum MHD_RequestTerminationCode reason);
