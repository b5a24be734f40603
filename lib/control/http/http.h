/* The HTTP server: one thread at a low priority, which no client can hold up by being slow. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"
#include "control/http/token.h"

#define HTTP_MAX_BODY (256 << 10)
#define HTTP_MAX_CONNECTIONS 64 /* on each socket, so that TCP cannot lock the operator out */
#define HTTP_MAX_FROM_ONE_ADDRESS 32
#define HTTP_MAX_STREAMS 16    /* event streams, on each socket */
#define HTTP_REQUEST_SECONDS 5 /* to send a whole request */
#define HTTP_REPLY_SECONDS 120 /* to read a whole reply */
#define HTTP_STALL_SECONDS 30  /* without reading anything */

struct http_request {
    const char *method; /* GET also for a HEAD */
    const char *path;
    const char *body;
    size_t size;
    nanos_t age;     /* since the handler first saw it */
    uint64_t ticket; /* the handler's own, kept while it answers `later`; at first 0 */
    void *work;      /* the same; if set, it goes to release_work() when the request ends */
    void (*release_work)(void *work);
    struct MHD_Connection *connection;
};

/* NULL if the request has no header, or no query parameter, of that name. */
const char *http_header(const struct http_request *request, const char *name);
const char *http_query(const struct http_request *request, const char *name);

/* A reply whose body is produced piece by piece, such as server-sent events. */
struct http_stream {
    /* The next text, to be freed, or NULL if there is none yet. */
    char *(*more)(void *arg, struct http_stream *stream);
    uint64_t source; /* what is streamed; for more() alone */
    uint64_t position;
    bool ended;  /* more() sets it with its last text */
    bool broken; /* with `ended`: the client is to see that the reply is incomplete */
    void *state; /* for more() alone; release(), if set, gets it at the end */
    void (*release)(void *state);
};

struct http_reply {
    bool later; /* nothing yet: the handler is called again shortly */
    unsigned status;
    const char *type;
    char *body; /* freed by the server */
    size_t size;
    const char *content_policy; /* or NULL for one that allows nothing */
    const char *header;         /* the name of an extra header, or NULL */
    char header_value[64];
    struct http_stream stream; /* in place of a body, if it has `more` */
};

/* CLOCK_MONOTONIC. */
nanos_t http_now(void);

/* "Not Found" for 404. */
const char *http_reason(unsigned status);

/* http_text() and http_json() take over the body, and reply 500 if it is NULL. */
void http_text(struct http_reply *reply, const char *type, char *body);
void http_json(struct http_reply *reply, unsigned status, json_t *body);
void http_error(struct http_reply *reply, unsigned status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

struct http_config {
    int unix_socket;
    int tcp_socket; /* or -1 */
    struct api_token token;
    const char *tls_cert; /* both as PEM text that outlives the server, or NULL */
    const char *tls_key;
    bool (*is_public)(const char *path); /* whether a GET needs no token */
    void (*handle)(void *arg, struct http_request *request, struct http_reply *reply);
    void *arg;
};

struct http;

/* Takes over the sockets, even if it fails. */
struct http *http_create(const struct http_config *config, struct error *err);

/* Starts answering, on the CPUs of the calling thread. */
int http_start(struct http *http, struct error *err);
void http_destroy(struct http *http);
