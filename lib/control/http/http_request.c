/* One request and its reply. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/text.h"
#include "control/http/http_private.h"

/* A refused body is read and dropped up to this size: closing on a client that is still sending
 * would reset the connection before it has seen why. */
#define MOST_DRAINED (16 << 20)

/* Only a write shows that the reader of a stream has gone. */
#define HEARTBEAT (2 * SECOND)
#define STREAM_BLOCK 16384

struct request_state {
    struct http_request request;
    unsigned refusal; /* an HTTP status, or 0 */
    nanos_t received;
    char *body;
};

struct stream_reply {
    struct http_client *client;
    struct listener *listener;
    struct http_stream stream;
    char *text;
    size_t size;
    size_t sent;
    nanos_t last_write;
};

const char *http_header(const struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(request->connection, MHD_HEADER_KIND, name);
}

const char *http_query(const struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(request->connection, MHD_GET_ARGUMENT_KIND, name);
}

const char *http_reason(unsigned status)
{
    return MHD_get_reason_phrase_for(status);
}

void http_text(struct http_reply *reply, const char *type, char *body)
{
    reply->status = body ? MHD_HTTP_OK : MHD_HTTP_INTERNAL_SERVER_ERROR;
    reply->type = body ? type : "application/json";
    reply->body = body ? body : strdup("{\"error\":\"cannot read or build the reply\"}");
    reply->size = reply->body ? strlen(reply->body) : 0;
}

void http_json(struct http_reply *reply, unsigned status, json_t *body)
{
    http_text(reply, "application/json", json_dumps(body, JSON_COMPACT | JSON_REAL_PRECISION(15)));
    if (reply->status == MHD_HTTP_OK)
        reply->status = status;
    json_decref(body);
}

void http_error(struct http_reply *reply, unsigned status, const char *format, ...)
{
    char message[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    /* It may quote what the client sent, and have cut that inside a character. */
    if (!text_is_printable(message))
        for (char *at = message; *at; at++)
            *at = *at < ' ' || *at > '~' ? '?' : *at;
    http_json(reply, status, json_pack("{ss}", "error", message));
}

static struct http_client *client_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

static void suspend(struct http_client *client)
{
    client->suspended = true;
    MHD_suspend_connection(client->connection);
}

static void refill(struct stream_reply *state)
{
    nanos_t now = http_now();

    free(state->text);
    state->text = state->stream.more(state->listener->config->arg, &state->stream);
    if (!state->text && now - state->last_write > HEARTBEAT)
        state->text = strdup(":\n\n");
    state->size = state->text ? strlen(state->text) : 0;
    state->sent = 0;
    if (state->text)
        state->last_write = now;
}

static ssize_t read_stream(void *arg, uint64_t position, char *buffer, size_t room)
{
    struct stream_reply *state = arg;

    (void)position;
    if (state->sent == state->size && !state->stream.ended)
        refill(state);

    size_t size = state->size - state->sent < room ? state->size - state->sent : room;
    if (size == 0 && (state->stream.ended || state->listener->closing))
        return state->stream.broken || (!state->stream.ended && state->stream.state)
                   ? MHD_CONTENT_READER_END_WITH_ERROR
                   : MHD_CONTENT_READER_END_OF_STREAM;
    if (size == 0)
        suspend(state->client);
    else
        memcpy(buffer, state->text + state->sent, size);
    state->sent += size;
    return (ssize_t)size;
}

static void free_stream(void *arg)
{
    struct stream_reply *state = arg;

    if (state->stream.release)
        state->stream.release(state->stream.state);
    state->listener->streams--;
    free(state->text);
    free(state);
}

static struct MHD_Response *respond_with_stream(struct http_client *client,
                                                struct http_stream stream)
{
    struct stream_reply *state = malloc(sizeof(*state));

    if (!state)
        return NULL;
    *state =
        (struct stream_reply){.client = client, .listener = client->listener, .stream = stream};
    client->listener->streams++;
    client->deadline = NANOS_NEVER;

    struct MHD_Response *response = MHD_create_response_from_callback(
        MHD_SIZE_UNKNOWN, STREAM_BLOCK, read_stream, state, free_stream);
    if (!response)
        free_stream(state);
    return response;
}

static enum MHD_Result send_reply(struct http_client *client, struct http_reply *reply)
{
    struct MHD_Response *response =
        reply->stream.more
            ? respond_with_stream(client, reply->stream)
            : MHD_create_response_from_buffer(reply->size, reply->body, MHD_RESPMEM_MUST_FREE);
    const char *const headers[][2] = {
        {"Content-Type", reply->type},
        {"Content-Security-Policy",
         reply->content_policy ? reply->content_policy : "default-src 'none'"},
        {"X-Content-Type-Options", "nosniff"},
        {"Cache-Control", "no-store"},
        {reply->header, reply->header_value},
    };

    if (!response) {
        free(reply->body);
        return MHD_NO;
    }
    for (size_t i = 0; i < sizeof(headers) / sizeof(headers[0]); i++)
        if (headers[i][0] && headers[i][1])
            MHD_add_response_header(response, headers[i][0], headers[i][1]);

    enum MHD_Result queued = MHD_queue_response(client->connection, reply->status, response);
    MHD_destroy_response(response);
    return queued;
}

static void explain_refusal(unsigned status, struct http_reply *reply)
{
    if (status == MHD_HTTP_UNAUTHORIZED) {
        http_error(reply, status,
                   "the token is missing or wrong; send 'Authorization: Bearer TOKEN'");
        reply->header = "WWW-Authenticate";
        snprintf(reply->header_value, sizeof(reply->header_value), "Bearer");
    } else {
        http_error(reply, status, "the body is longer than the limit of %d bytes", HTTP_MAX_BODY);
    }
}

static enum MHD_Result answer(struct http_client *client, struct request_state *state)
{
    const struct listener *listener = client->listener;
    struct http_reply reply = {0};
    nanos_t now = http_now();

    state->received = state->received ? state->received : now;
    state->request.age = now - state->received;
    state->request.body = state->body ? state->body : "";
    client->deadline = now + HTTP_REPLY_SECONDS * SECOND;
    if (state->refusal)
        explain_refusal(state->refusal, &reply);
    else
        listener->config->handle(listener->config->arg, &state->request, &reply);

    if (reply.later && listener->closing)
        return MHD_NO;
    if (reply.later) {
        suspend(client);
        return MHD_YES;
    }
    if (reply.stream.more && listener->streams >= HTTP_MAX_STREAMS) {
        if (reply.stream.release)
            reply.stream.release(reply.stream.state);
        reply = (struct http_reply){0};
        http_error(&reply, MHD_HTTP_TOO_MANY_REQUESTS,
                   "%d clients are following events, which is the limit; poll the run instead",
                   HTTP_MAX_STREAMS);
    }
    return send_reply(client, &reply);
}

static bool is_admitted(struct http_client *client, const struct http_request *request)
{
    const struct listener *listener = client->listener;
    bool trusted =
        !listener->needs_token ||
        token_matches_header(&listener->config->token, http_header(request, "Authorization"));

    client->trusted |= trusted;
    return trusted ||
           (strcmp(request->method, "GET") == 0 && listener->config->is_public(request->path));
}

static enum MHD_Result begin(struct http_client *client, struct request_state *state)
{
    const char *length = http_header(&state->request, "Content-Length");
    unsigned long long declared = length ? strtoull(length, NULL, 10) : 0;

    if (!is_admitted(client, &state->request))
        state->refusal = MHD_HTTP_UNAUTHORIZED;
    else if (declared > HTTP_MAX_BODY)
        state->refusal = MHD_HTTP_CONTENT_TOO_LARGE;
    return declared > MOST_DRAINED ? answer(client, state) : MHD_YES;
}

static enum MHD_Result append_body(struct request_state *state, const char *upload, size_t size)
{
    struct http_request *request = &state->request;

    if (!state->refusal && size > HTTP_MAX_BODY - request->size)
        state->refusal = MHD_HTTP_CONTENT_TOO_LARGE;
    if (state->refusal)
        return MHD_YES;

    char *body = realloc(state->body, request->size + size + 1);
    if (!body)
        return MHD_NO;
    memcpy(body + request->size, upload, size);
    request->size += size;
    body[request->size] = '\0';
    state->body = body;
    return MHD_YES;
}

enum MHD_Result http_request_proceed(void *listener, struct MHD_Connection *connection,
                                     const char *url, const char *method, const char *version,
                                     const char *upload, size_t *upload_size, void **slot)
{
    struct http_client *client = client_of(connection);
    struct request_state *state = *slot;
    size_t size = *upload_size;

    (void)listener;
    (void)version;
    *upload_size = 0;
    if (!client)
        return MHD_NO;
    if (state)
        return size > 0 ? append_body(state, upload, size) : answer(client, state);

    *slot = state = calloc(1, sizeof(*state));
    if (!state)
        return MHD_NO;
    state->request = (struct http_request){
        .method = strcmp(method, "HEAD") == 0 ? "GET" : method,
        .path = url,
        .connection = connection,
    };
    return begin(client, state);
}

void http_request_end(void *listener, struct MHD_Connection *connection, void **slot,
                      enum MHD_RequestTerminationCode reason)
{
    struct http_client *client = client_of(connection);
    struct request_state *state = *slot;

    (void)listener;
    (void)reason;
    if (client)
        client->deadline = http_now() + HTTP_REQUEST_SECONDS * SECOND;
    if (state && state->request.work)
        state->request.release_work(state->request.work);
    if (state)
        free(state->body);
    free(state);
    *slot = NULL;
}
