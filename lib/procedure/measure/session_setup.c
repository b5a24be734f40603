#include "procedure/measure/session_setup.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/slow_path/exception.h"
#include "twamp/client.h"
#include "twamp/tcp.h"

/* A server drops a session that has been silent for long, so one for a later start waits. */
#define EARLIEST_BEFORE_START (60 * SECOND)

/* How long the exception path stays for the last segments of a connection. */
#define FAREWELL (50 * MILLISECOND)

#define SPARE_PORT_FIRST 20000
#define SPARE_PORT_COUNT 10000

struct control_connection {
    struct twamp_client *client;
    const struct stream_setup *setup; /* of its first stream */
    struct tcp_end server;
    const char *way;
    bool spare_ports; /* its server would not have the default dst_port */
};

struct agreement {
    struct control_connection *connection; /* NULL without TWAMP-Control */
    struct session_grant grant;            /* its seal is also STAMP's */
};

struct session_setup {
    struct tester *tester;
    const struct settings *settings;
    struct progress_hooks *hooks;
    struct warnings *warnings;
    struct exception *exceptions[ENGINE_MAX_PORTS];
    struct control_connection connections[SETTINGS_MAX_STREAMS];
    unsigned connection_count;
    struct agreement agreements[SETTINGS_MAX_STREAMS];
};

static const struct twamp_sender_settings *twamp_of(const struct stream_setup *setup)
{
    return &setup->spec.settings->twamp;
}

static bool idle(void *arg)
{
    struct session_setup *session_setup = arg;

    tester_idle(session_setup->tester);
    return progress_show(
        session_setup->hooks,
        (struct progress){.settings = session_setup->settings, .left = NANOS_UNDEFINED});
}

/* *secret is NULL if the stream needs none. Call keys_free() either way. */
static int find_secret(struct session_setup *session_setup, const struct twamp_settings *twamp,
                       struct keys *keys, const struct secret **secret, struct error *err)
{
    *keys = (struct keys){0};
    *secret = NULL;
    if (!*twamp->key_file)
        return 0;
    if (keys_load(twamp->key_file, keys, session_setup->warnings, err))
        return -1;
    *secret = keys_need(keys, twamp->key_id, twamp->key_file, err);
    return *secret ? 0 : -1;
}

static struct tcp_end server_of(const struct stream_setup *setup)
{
    const struct twamp_settings *twamp = &twamp_of(setup)->common;

    return (struct tcp_end){.address = twamp->control_address.version ? twamp->control_address
                                                                      : setup->spec.probe.route.dst,
                            .port = twamp->control_port};
}

static bool can_share(const struct control_connection *connection, const struct stream_setup *setup)
{
    const struct stream_setup *first = connection->setup;
    const struct twamp_settings *a = &twamp_of(first)->common;
    const struct twamp_settings *b = &twamp_of(setup)->common;
    struct tcp_end server = server_of(setup);

    return ip_address_equal(&connection->server.address, &server.address) &&
           connection->server.port == server.port &&
           ip_address_equal(&a->control_address, &b->control_address) &&
           (a->control_address.version ||
            ip_address_equal(&first->spec.probe.route.src, &setup->spec.probe.route.src)) &&
           modes_of(&first->spec.format) == modes_of(&setup->spec.format) &&
           strcmp(a->key_id, b->key_id) == 0 && strcmp(a->key_file, b->key_file) == 0;
}

/* Whether the kernel sees the stream's frames and takes its source for its own. */
static bool kernel_serves(const struct session_setup *session_setup,
                          const struct stream_setup *setup)
{
    const struct frame_route *frame = &setup->spec.probe.route;
    const struct claim *claim = neighbours_find_claim(
        engine_neighbours(session_setup->tester->engine, setup->spec.tx_port), &frame->src);

    return claim && claim->kernel_answers && (frame->vlan_count == 0 || frame->vlans[0] == 0);
}

/* Returns a socket that is connecting. */
static int dial(struct session_setup *session_setup, struct control_connection *connection,
                struct error *err)
{
    const struct stream_setup *setup = connection->setup;
    const struct tcp_end *server = &connection->server;
    unsigned port = setup->spec.tx_port;
    unsigned version = server->address.version;
    uint8_t dscp = twamp_of(setup)->control_dscp;
    struct tcp_end local = {.address = setup->spec.probe.route.src};
    struct exception **exception = &session_setup->exceptions[port];

    if (twamp_of(setup)->common.control_address.version) {
        connection->way = "management";
        return tcp_connect(tcp_socket(version, err), NULL, server, dscp, err);
    }
    if (kernel_serves(session_setup, setup)) {
        connection->way = "kernel";
        local.interface = tester_port(session_setup->tester, port)->interface;
        return tcp_connect(tcp_socket(version, err), &local, server, dscp, err);
    }
    connection->way = "exception";
    if (!*exception)
        *exception = exception_open(engine_neighbours(session_setup->tester->engine, port), 0, err);
    if (!*exception || exception_add_peer(*exception, &setup->spec.probe.route, err))
        return -1;
    local.interface = TUN_DEVICE;
    return tcp_connect(tun_socket(exception_tun(*exception), tcp_socket, version, err), &local,
                       server, dscp, err);
}

static int connect_to_server(struct session_setup *session_setup,
                             struct control_connection *connection, const struct secret *secret,
                             struct error *err)
{
    const struct stream_setup *setup = connection->setup;
    const struct twamp_client_config config = {
        .format = setup->spec.format,
        .key_id = twamp_of(setup)->common.key_id,
        .secret = secret,
        .max_count = twamp_of(setup)->max_key_rounds,
        .timeout = twamp_of(setup)->common.control_timeout,
        .wait = idle,
        .arg = session_setup,
    };
    int socket = dial(session_setup, connection, err);

    connection->client =
        socket < 0
            ? NULL
            : twamp_client_open(socket, tcp_end_text(&connection->server).text, &config, err);
    return connection->client ? 0 : -1;
}

static struct control_connection *connection_for(struct session_setup *session_setup,
                                                 const struct stream_setup *setup,
                                                 const struct secret *secret, struct error *err)
{
    for (unsigned i = 0; i < session_setup->connection_count; i++)
        if (can_share(&session_setup->connections[i], setup))
            return &session_setup->connections[i];

    struct control_connection *connection =
        &session_setup->connections[session_setup->connection_count];
    *connection = (struct control_connection){.setup = setup, .server = server_of(setup)};
    if (connect_to_server(session_setup, connection, secret, err))
        return NULL;
    session_setup->connection_count++;
    return connection;
}

/* A port that needs no privilege, and that differs from stream to stream. */
static uint16_t spare_port_for(uint16_t src_port)
{
    return (uint16_t)(SPARE_PORT_FIRST + src_port % SPARE_PORT_COUNT);
}

static int request_session(struct agreement *agreement, struct stream_setup *setup,
                           struct error *err)
{
    struct probe_spec *probe = &setup->spec.probe;
    const struct stream_settings *stream = setup->spec.settings;
    /* RFC 5357 3.5: a zero address stands for that of the control connection, as the server sees
     * it. */
    struct ip_address none = {0};
    bool spare_port =
        agreement->connection->spare_ports && !settings_stream_given(stream, "dst_port");
    const struct session_request request = {
        .version = probe->route.dst.version,
        .sender = stream->twamp.nat ? none : probe->route.src,
        .receiver = stream->twamp.nat ? none : probe->route.dst,
        .sender_port = probe->src_port,
        .receiver_port = spare_port ? spare_port_for(probe->src_port) : probe->dst_port,
        .padding = stream->payload_sizes[0] - packet_format_request_size(&setup->spec.format),
        .timeout = stream->tmax,
        .dscp = stream->dscp,
    };

    if (twamp_client_request(agreement->connection->client, &request, &agreement->grant, err))
        return -1;
    probe->dst_port = agreement->grant.port;
    setup->session = (struct granted_session){agreement->connection->way,
                                              agreement->connection->server.address,
                                              agreement->connection->server.port,
                                              {0}};
    memcpy(setup->session.sid, agreement->grant.sid, SID_SIZE);
    return 0;
}

/* RFC 5357 3.5 has a server offer another port if it cannot have the one proposed. But some refuse
 * the session, and twampd, which without root cannot have port 862, closes the connection. */
static int negotiate(struct session_setup *session_setup, struct agreement *agreement,
                     struct stream_setup *setup, const struct secret *secret, struct error *err)
{
    struct control_connection *connection = agreement->connection;
    struct error again;

    if (request_session(agreement, setup, err) == 0)
        return 0;
    if (!agreement->grant.refused || connection->spare_ports ||
        settings_stream_given(setup->spec.settings, "dst_port"))
        return -1;
    connection->spare_ports = true;
    if (!agreement->grant.closed && request_session(agreement, setup, &again) == 0)
        return 0;
    /* A new connection would lack the sessions of earlier streams. */
    if (!agreement->grant.closed || connection->setup != setup)
        return -1;
    twamp_client_close(connection->client);
    return connect_to_server(session_setup, connection, secret, &again) ||
                   request_session(agreement, setup, &again)
               ? -1
               : 0;
}

static int agree(struct session_setup *session_setup, struct agreement *agreement,
                 struct stream_setup *setup, struct error *err)
{
    const struct twamp_settings *twamp = &twamp_of(setup)->common;
    const struct secret *secret;
    struct keys keys;
    int failed = find_secret(session_setup, twamp, &keys, &secret, err);

    if (!failed && twamp->control) {
        agreement->connection = connection_for(session_setup, setup, secret, err);
        failed = !agreement->connection || negotiate(session_setup, agreement, setup, secret, err);
    } else if (!failed && secret) {
        agreement->grant.packet_auth = packet_auth_for_stamp(secret->bytes, secret->size, err);
        failed = !agreement->grant.packet_auth;
    }
    keys_free(&keys);
    setup->spec.packet_auth = agreement->grant.packet_auth;
    return failed ? -1 : 0;
}

static int agree_all(struct session_setup *session_setup, struct stream_setup *setups,
                     struct error *err)
{
    const struct settings *settings = session_setup->settings;

    for (unsigned i = 0; i < settings->stream_count; i++) {
        while (twamp_of(&setups[i])->common.control && settings->start != NANOS_UNDEFINED &&
               host_now() + EARLIEST_BEFORE_START < settings->start && idle(session_setup))
            continue;
        if (session_setup->hooks->stopped)
            return 0;
        if (agree(session_setup, &session_setup->agreements[i], &setups[i], err))
            return settings->stream_count > 1
                       ? error_prefix(err, "stream '%s'", settings->streams[i].name)
                       : -1;
    }
    for (unsigned i = 0; i < session_setup->connection_count; i++)
        if (twamp_client_start(session_setup->connections[i].client, err))
            return -1;
    return 0;
}

int session_setup_begin(struct session_setup **session_setup, struct tester *tester,
                        const struct settings *settings, struct stream_setup *setups,
                        struct progress_hooks *hooks, struct warnings *warnings, struct error *err)
{
    *session_setup = malloc(sizeof(**session_setup));
    if (!*session_setup)
        return error_no_memory(err);
    **session_setup = (struct session_setup){
        .tester = tester, .settings = settings, .hooks = hooks, .warnings = warnings};
    for (unsigned i = 0; i < settings->stream_count; i++) {
        setups[i].spec.format = settings->streams[i].twamp.format;
        setups[i].spec.format.tai_less_utc = tester_tai_less_utc(tester);
    }
    return agree_all(*session_setup, setups, err) && !hooks->stopped ? -1 : 0;
}

int session_setup_check(struct session_setup *session_setup, struct error *err)
{
    for (unsigned i = 0; i < session_setup->connection_count; i++)
        if (twamp_client_check(session_setup->connections[i].client, err))
            return -1;
    return 0;
}

void session_setup_end(struct session_setup *session_setup)
{
    nanos_t until = host_now() + FAREWELL;

    while (session_setup->connection_count > 0)
        twamp_client_close(session_setup->connections[--session_setup->connection_count].client);
    for (unsigned i = 0; i < ENGINE_MAX_PORTS; i++) {
        if (!session_setup->exceptions[i])
            continue;
        do
            tester_idle(session_setup->tester);
        while (host_now() < until);
        exception_close(session_setup->exceptions[i]);
        session_setup->exceptions[i] = NULL;
    }
}

void session_setup_free(struct session_setup *session_setup)
{
    if (!session_setup)
        return;
    session_setup_end(session_setup);
    for (unsigned i = 0; i < SETTINGS_MAX_STREAMS; i++)
        packet_auth_destroy(session_setup->agreements[i].grant.packet_auth);
    free(session_setup);
}
