#include "procedure/negotiation.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/exception.h"
#include "twamp/client.h"
#include "twamp/tcp.h"

/* A server drops a session that has been silent for long, so one for a later start waits. */
#define EARLIEST_BEFORE_START (60 * SECOND)

/* How long the exception path stays for the last segments of a connection. */
#define FAREWELL (50 * MILLISECOND)

struct connection {
    struct twamp_client *client;
    const struct route *route; /* of its first stream */
    struct tcp_end server;
    const char *way;
};

struct agreement {
    struct connection *connection; /* NULL without TWAMP-Control */
    struct session_grant grant;    /* its seal is also STAMP's */
};

struct negotiation {
    struct rig *rig;
    const struct settings *settings;
    struct watcher *watcher;
    struct warnings *warnings;
    struct exception *exceptions[ENGINE_MAX_PORTS];
    struct connection connections[SETTINGS_MAX_STREAMS];
    unsigned connection_count;
    struct agreement agreements[SETTINGS_MAX_STREAMS];
};

static const struct twamp_sender_settings *twamp_of(const struct route *route)
{
    return &route->spec.settings->twamp;
}

static bool idle(void *context)
{
    struct negotiation *negotiation = context;

    rig_idle(negotiation->rig);
    return watcher_show(negotiation->watcher, (struct progress){.settings = negotiation->settings,
                                                                .left = NANOS_UNDEFINED});
}

/* *secret is NULL if the stream needs none. Call keys_free() either way. */
static int find_secret(struct negotiation *negotiation, const struct twamp_settings *twamp,
                       struct keys *keys, const struct secret **secret, struct error *err)
{
    *keys = (struct keys){0};
    *secret = NULL;
    if (!*twamp->key_file)
        return 0;
    if (keys_load(twamp->key_file, keys, negotiation->warnings, err))
        return -1;
    *secret = keys_need(keys, twamp->key_id, twamp->key_file, err);
    return *secret ? 0 : -1;
}

static struct tcp_end server_of(const struct route *route)
{
    const struct twamp_settings *twamp = &twamp_of(route)->common;

    return (struct tcp_end){.address = twamp->control_address.version ? twamp->control_address
                                                                      : route->spec.probe.route.dst,
                            .port = twamp->control_port};
}

static bool can_share(const struct connection *connection, const struct route *route)
{
    const struct route *first = connection->route;
    const struct twamp_settings *a = &twamp_of(first)->common;
    const struct twamp_settings *b = &twamp_of(route)->common;
    struct tcp_end server = server_of(route);

    return ip_address_equal(&connection->server.address, &server.address) &&
           connection->server.port == server.port &&
           ip_address_equal(&a->control_address, &b->control_address) &&
           (a->control_address.version ||
            ip_address_equal(&first->spec.probe.route.src, &route->spec.probe.route.src)) &&
           modes_of(&first->spec.dialect) == modes_of(&route->spec.dialect) &&
           strcmp(a->key_id, b->key_id) == 0 && strcmp(a->key_file, b->key_file) == 0;
}

/* Whether the kernel sees the stream's frames and takes its source for its own. */
static bool kernel_serves(const struct negotiation *negotiation, const struct route *route)
{
    const struct frame_route *frame = &route->spec.probe.route;
    const struct claim *claim = neighbours_find_claim(
        engine_neighbours(negotiation->rig->engine, route->spec.tx_port), &frame->src);

    return claim && claim->kernel_answers && (frame->vlan_count == 0 || frame->vlans[0] == 0);
}

/* Returns a socket that is connecting. */
static int dial(struct negotiation *negotiation, struct connection *connection, struct error *err)
{
    const struct route *route = connection->route;
    const struct tcp_end *server = &connection->server;
    unsigned port = route->spec.tx_port;
    unsigned version = server->address.version;
    uint8_t dscp = twamp_of(route)->control_dscp;
    struct tcp_end local = {.address = route->spec.probe.route.src};
    struct exception **exception = &negotiation->exceptions[port];

    if (twamp_of(route)->common.control_address.version) {
        connection->way = "management";
        return tcp_connect(tcp_socket(version, err), NULL, server, dscp, err);
    }
    if (kernel_serves(negotiation, route)) {
        connection->way = "kernel";
        local.interface = rig_port(negotiation->rig, port)->interface;
        return tcp_connect(tcp_socket(version, err), &local, server, dscp, err);
    }
    connection->way = "exception";
    if (!*exception)
        *exception = exception_open(engine_neighbours(negotiation->rig->engine, port), 0, err);
    if (!*exception || exception_add_peer(*exception, &route->spec.probe.route, err))
        return -1;
    local.interface = TUNNEL_DEVICE;
    return tcp_connect(tunnel_socket(exception_tunnel(*exception), tcp_socket, version, err),
                       &local, server, dscp, err);
}

static struct connection *connection_for(struct negotiation *negotiation, const struct route *route,
                                         const struct secret *secret, struct error *err)
{
    for (unsigned i = 0; i < negotiation->connection_count; i++)
        if (can_share(&negotiation->connections[i], route))
            return &negotiation->connections[i];

    struct connection *connection = &negotiation->connections[negotiation->connection_count];
    const struct twamp_client_config config = {
        .dialect = route->spec.dialect,
        .key_id = twamp_of(route)->common.key_id,
        .secret = secret,
        .max_count = twamp_of(route)->max_key_rounds,
        .timeout = twamp_of(route)->common.control_timeout,
        .wait = idle,
        .context = negotiation,
    };

    *connection = (struct connection){.route = route, .server = server_of(route)};

    int socket = dial(negotiation, connection, err);
    if (socket < 0 || !(connection->client = twamp_client_open(
                            socket, tcp_end_text(&connection->server).text, &config, err)))
        return NULL;
    negotiation->connection_count++;
    return connection;
}

static int request_session(struct agreement *agreement, struct route *route, struct error *err)
{
    struct probe_spec *probe = &route->spec.probe;
    const struct stream_settings *stream = route->spec.settings;
    const struct session_request request = {
        .version = probe->route.dst.version,
        .sender = probe->route.src,
        .receiver = probe->route.dst,
        .sender_port = probe->src_port,
        .receiver_port = probe->dst_port,
        .padding = stream->payload_sizes[0] - dialect_request_size(&route->spec.dialect),
        .timeout = stream->tmax,
        .dscp = stream->dscp,
    };

    if (twamp_client_request(agreement->connection->client, &request, &agreement->grant, err))
        return -1;
    probe->dst_port = agreement->grant.port;
    route->session = (struct route_session){agreement->connection->way,
                                            agreement->connection->server.address,
                                            agreement->connection->server.port,
                                            {0}};
    memcpy(route->session.sid, agreement->grant.sid, SID_SIZE);
    return 0;
}

static int agree(struct negotiation *negotiation, struct agreement *agreement, struct route *route,
                 struct error *err)
{
    const struct twamp_settings *twamp = &twamp_of(route)->common;
    const struct secret *secret;
    struct keys keys;
    int failed = find_secret(negotiation, twamp, &keys, &secret, err);

    if (!failed && twamp->control) {
        agreement->connection = connection_for(negotiation, route, secret, err);
        failed = !agreement->connection || request_session(agreement, route, err);
    } else if (!failed && secret) {
        agreement->grant.seal = seal_for_stamp(secret->bytes, secret->size, err);
        failed = !agreement->grant.seal;
    }
    keys_free(&keys);
    route->spec.seal = agreement->grant.seal;
    return failed ? -1 : 0;
}

static int agree_all(struct negotiation *negotiation, struct route *routes, struct error *err)
{
    const struct settings *settings = negotiation->settings;

    for (unsigned i = 0; i < settings->stream_count; i++) {
        while (twamp_of(&routes[i])->common.control && settings->start != NANOS_UNDEFINED &&
               host_now() + EARLIEST_BEFORE_START < settings->start && idle(negotiation))
            continue;
        if (negotiation->watcher->stopped)
            return 0;
        if (agree(negotiation, &negotiation->agreements[i], &routes[i], err))
            return settings->stream_count > 1
                       ? error_prefix(err, "stream '%s'", settings->streams[i].name)
                       : -1;
    }
    for (unsigned i = 0; i < negotiation->connection_count; i++)
        if (twamp_client_start(negotiation->connections[i].client, err))
            return -1;
    return 0;
}

int negotiation_begin(struct negotiation **negotiation, struct rig *rig,
                      const struct settings *settings, struct route *routes,
                      struct watcher *watcher, struct warnings *warnings, struct error *err)
{
    *negotiation = malloc(sizeof(**negotiation));
    if (!*negotiation)
        return error_no_memory(err);
    **negotiation = (struct negotiation){
        .rig = rig, .settings = settings, .watcher = watcher, .warnings = warnings};
    for (unsigned i = 0; i < settings->stream_count; i++) {
        routes[i].spec.dialect = settings->streams[i].twamp.dialect;
        routes[i].spec.dialect.tai_less_utc = rig_tai_less_utc(rig);
    }
    return agree_all(*negotiation, routes, err) && !watcher->stopped ? -1 : 0;
}

int negotiation_check(struct negotiation *negotiation, struct error *err)
{
    for (unsigned i = 0; i < negotiation->connection_count; i++)
        if (twamp_client_check(negotiation->connections[i].client, err))
            return -1;
    return 0;
}

void negotiation_end(struct negotiation *negotiation)
{
    nanos_t until = host_now() + FAREWELL;

    while (negotiation->connection_count > 0)
        twamp_client_close(negotiation->connections[--negotiation->connection_count].client);
    for (unsigned i = 0; i < ENGINE_MAX_PORTS; i++) {
        if (!negotiation->exceptions[i])
            continue;
        do
            rig_idle(negotiation->rig);
        while (host_now() < until);
        exception_close(negotiation->exceptions[i]);
        negotiation->exceptions[i] = NULL;
    }
}

void negotiation_free(struct negotiation *negotiation)
{
    if (!negotiation)
        return;
    negotiation_end(negotiation);
    for (unsigned i = 0; i < SETTINGS_MAX_STREAMS; i++)
        seal_destroy(negotiation->agreements[i].grant.seal);
    free(negotiation);
}
