#include "procedure/reflect/session_host.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "clock/host.h"
#include "engine/slow_path/exception.h"
#include "packet/twamp/tlv.h"
#include "twamp/server.h"
#include "twamp/tcp.h"

/* A session as the workers have it, with the socket that keeps the kernel from answering. */
struct hosted {
    struct control_session grant;
    struct ip_address address;
    uint16_t port;
    int held; /* or -1 */
};

struct session_host {
    struct tester *tester;
    struct reflector *reflector;
    struct interface interface;
    struct keys keys;
    struct packet_auth *packet_auth;
    struct server *server;
    struct exception *exception;
    struct control_sessions *tables[2]; /* the workers have the first */
    uint64_t sessions;
    char description[160];
};

static uint8_t method_of(enum stamp_source source)
{
    return source == STAMP_HARDWARE || source == STAMP_SCHEDULED ? METHOD_HARDWARE
                                                                 : METHOD_SOFTWARE;
}

/* A bound that the user gave says nothing of how the clock is kept. */
static uint8_t sync_source_of(const struct clock_sync *sync)
{
    if (!sync->synchronized)
        return SYNC_FREE_RUNNING;
    if (strcmp(sync->source, "linuxptp") == 0)
        return SYNC_PTP;
    return strcmp(sync->source, "ntp") == 0 ? SYNC_NTP : 0;
}

static int load_keys(struct session_host *session_host, struct error *err)
{
    const struct twamp_settings *twamp = &session_host->reflector->settings.twamp.common;

    if (!*twamp->key_file)
        return 0;
    if (keys_load(twamp->key_file, &session_host->keys, &session_host->tester->warnings, err))
        return -1;

    /* A server's clients name their own keys, and it need have none for STAMP. */
    const struct secret *secret =
        keys_need(&session_host->keys, twamp->key_id, twamp->key_file, err);
    if (!secret)
        return twamp->control && !*twamp->key_id ? 0 : -1;
    session_host->packet_auth = packet_auth_for_stamp(secret->bytes, secret->size, err);
    return session_host->packet_auth ? 0 : -1;
}

static void set_up_extended_reply(struct session_host *session_host)
{
    const struct twamp_reflector_settings *twamp = &session_host->reflector->settings.twamp;
    const struct port_info *port = tester_port(session_host->tester, 0);
    struct extended_reply *extended_reply = &session_host->reflector->extended_reply;
    struct packet_format format = twamp->format;

    format.tai_less_utc = tester_tai_less_utc(session_host->tester);
    if (format.ptp)
        tester_warn_of_tai(session_host->tester, &session_host->tester->warnings);
    extended_reply->twamp = extended_reply->stamp = format;
    extended_reply->stamp.stamp = true;
    extended_reply->packet_auth = session_host->packet_auth;
    extended_reply->closed = !(twamp->modes & 1U << format.auth_mode) ||
                             (packet_format_is_secured(&format) && !session_host->packet_auth);
    format.tlvs = 0;
    extended_reply->takes_all = extended_reply->closed || !packet_format_is_plain(&format);
    extended_reply->rx_method = method_of(port->rx_source);
    extended_reply->tx_method = method_of(port->tx_source);
    extended_reply->sync_source = sync_source_of(&session_host->tester->watch.clock.sync);
}

static bool allows(void *arg, const struct ip_address *address)
{
    const struct session_host *session_host = arg;

    return reflector_allows(session_host->reflector, address);
}

static void log_line(void *arg, const char *line)
{
    (void)arg;
    fprintf(stderr, "ippmeter: %s\n", line);
}

static void toggle(struct session_host *session_host, struct hosted *hosted)
{
    struct control_sessions *next = session_host->tables[1];

    control_sessions_toggle(next, session_host->tables[0], &hosted->grant);
    engine_set_control_sessions(session_host->tester->engine, next);
    session_host->tables[1] = session_host->tables[0];
    session_host->tables[0] = next;
}

static bool kernel_has(const struct session_host *session_host, const struct ip_address *address)
{
    const struct claim *claim =
        neighbours_find_claim(engine_neighbours(session_host->tester->engine, 0), address);

    if (claim)
        return claim->kernel_answers;
    /* On a kernel interface, the reflector's other addresses are the host's. */
    return tester_port(session_host->tester, 0)->kind == PORT_KERNEL;
}

/* False if the kernel would answer on the session's port. Sessions on one port share its socket. */
static bool hold_port(const struct session_host *session_host, struct hosted *hosted)
{
    const struct control_sessions *control_sessions = session_host->tables[0];

    if (!kernel_has(session_host, &hosted->address) ||
        hosted->port == session_host->reflector->settings.udp_port)
        return true;
    for (unsigned i = 0; i < control_sessions->count; i++) {
        const struct hosted *other =
            container_of(control_sessions->entries[i], struct hosted, grant);

        if (other->port == hosted->port && ip_address_equal(&other->address, &hosted->address))
            return (hosted->held = dup(other->held)) >= 0;
    }
    hosted->held =
        interface_hold_udp_port(&session_host->interface, &hosted->address, hosted->port);
    return hosted->held >= 0;
}

static enum accept judge(const struct session_host *session_host,
                         const struct test_session *session, const char **why)
{
    const struct reflector *reflector = session_host->reflector;
    const struct session_request *request = &session->request;
    uint64_t frame = ETHER_SIZE + (request->version == 4 ? IPV4_SIZE : IPV6_SIZE) + UDP_SIZE +
                     packet_format_request_size(&session->format) + (uint64_t)request->padding +
                     FCS_SIZE;

    *why = "its receiver's address is not one of the test port's";
    if (!reflector->any_address && !reflector_owns(reflector, &request->receiver) &&
        !reflector_has_other(reflector, &request->receiver))
        return ACCEPT_UNSUPPORTED;
    *why = "its sender's address is outside --allow";
    if (!reflector_allows(reflector, &request->sender))
        return ACCEPT_FAILURE;
    *why = "its packets are longer than the test port's MTU";
    return frame > tester_port(session_host->tester, 0)->max_frame ? ACCEPT_PERMANENT_LIMIT
                                                                   : ACCEPT_OK;
}

static enum accept open_session(void *arg, struct test_session *session, const char **why)
{
    struct session_host *session_host = arg;
    const struct session_request *request = &session->request;
    enum accept accept = judge(session_host, session, why);

    if (accept != ACCEPT_OK)
        return accept;

    struct hosted *hosted = malloc(sizeof(*hosted));
    *why = "memory ran out";
    if (!hosted)
        return ACCEPT_INTERNAL_ERROR;
    *hosted = (struct hosted){
        .grant = {.key = control_session_key(&request->sender, request->sender_port,
                                             &request->receiver, request->receiver_port),
                  .format = session->format,
                  .packet_auth = session->packet_auth,
                  .dscp = request->dscp,
                  .behind_nat = session->behind_nat,
                  .heard = NANOS_UNDEFINED},
        .address = request->receiver,
        .port = request->receiver_port,
        .held = -1,
    };
    hosted->grant.format.tai_less_utc = tester_tai_less_utc(session_host->tester);
    if (!hold_port(session_host, hosted)) {
        *why = "no UDP port is free";
        free(hosted);
        return ACCEPT_TEMPORARY_LIMIT;
    }
    if (session->format.ptp)
        tester_warn_of_tai(session_host->tester, &session_host->tester->warnings);
    toggle(session_host, hosted);
    session_host->sessions++;
    session->reflected = hosted;
    return ACCEPT_OK;
}

static void start_session(void *arg, struct test_session *session)
{
    struct hosted *hosted = session->reflected;

    (void)arg;
    hosted->grant.started = true;
}

static nanos_t last_heard(void *arg, const struct test_session *session)
{
    const struct hosted *hosted = session->reflected;

    (void)arg;
    return hosted->grant.heard;
}

static void close_session(void *arg, struct test_session *session)
{
    struct hosted *hosted = session->reflected;

    toggle(arg, hosted);
    if (hosted->held >= 0)
        close(hosted->held);
    free(hosted);
}

static int listen_on(struct session_host *session_host, int socket, struct tcp_end local,
                     struct error *err)
{
    local.port = session_host->reflector->settings.twamp.common.control_port;
    socket = tcp_listen(socket, &local, err);
    if (socket < 0)
        return -1;
    server_add_listener(session_host->server, socket);
    return 0;
}

/* By the kernel on the addresses that it has, and by the exception path on the others. */
static int listen_in_band(struct session_host *session_host, struct error *err)
{
    const struct reflector *reflector = session_host->reflector;
    bool listening[2] = {false, false};

    for (unsigned i = 0; i < reflector->address_count; i++) {
        const struct ip_address *address = &reflector->addresses[i].address;
        uint8_t version = address->version;

        if (kernel_has(session_host, address)) {
            if (listen_on(session_host, tcp_socket(version, err),
                          (struct tcp_end){*address, 0, session_host->interface.name}, err))
                return -1;
            continue;
        }
        if (!session_host->exception && !(session_host->exception = exception_open(
                                              engine_neighbours(session_host->tester->engine, 0),
                                              reflector->settings.twamp.common.control_port, err)))
            return -1;
        if (!listening[version == 6] &&
            listen_on(session_host,
                      tun_socket(exception_tun(session_host->exception), tcp_socket, version, err),
                      (struct tcp_end){.address.version = version}, err))
            return -1;
        listening[version == 6] = true;
    }
    /* Another server may have the port on an address of another interface. */
    for (unsigned i = 0;
         i < reflector->other_count && reflector->address_count + i < SERVER_MAX_LISTENERS; i++) {
        struct error taken;

        listen_on(session_host, tcp_socket(reflector->others[i].version, &taken),
                  (struct tcp_end){reflector->others[i], 0, session_host->interface.name}, &taken);
    }
    return 0;
}

static int start_server(struct session_host *session_host, struct error *err)
{
    const struct reflector_settings *settings = &session_host->reflector->settings;
    const struct twamp_reflector_settings *twamp = &settings->twamp;
    const struct ip_address *address = &twamp->common.control_address;
    const struct server_config config = {
        .service = {.modes = twamp->modes,
                    .keys = &session_host->keys,
                    .started = host_now(),
                    .timeout = twamp->common.control_timeout,
                    .servwait = twamp->control_idle_timeout,
                    .sessions = {.hooks = {session_host, open_session, start_session, last_heard,
                                           close_session},
                                 .most = twamp->max_control_sessions,
                                 .refwait = settings->session_timeout}},
        .max_connections = twamp->max_control_connections,
        .arg = session_host,
        .allows = allows,
        .log = log_line,
    };

    for (size_t i = 0; i < RTE_DIM(session_host->tables); i++)
        if (!(session_host->tables[i] = control_sessions_create(twamp->max_control_sessions)))
            return error_no_memory(err);
    session_host->server = server_create(&config, err);
    if (!session_host->server)
        return -1;
    snprintf(session_host->description, sizeof(session_host->description),
             "TWAMP-Control on TCP port %u of %s; modes: %s", twamp->common.control_port,
             address->version ? ip_address_text(address).text : "the test port",
             modes_security_text(twamp->modes).text);
    if (!address->version)
        return listen_in_band(session_host, err);
    return listen_on(session_host, tcp_socket(address->version, err),
                     (struct tcp_end){.address = *address}, err);
}

int session_host_begin(struct session_host **session_host, struct tester *tester,
                       struct reflector *reflector, const struct interface *interface,
                       struct error *err)
{
    *session_host = calloc(1, sizeof(**session_host));
    if (!*session_host)
        return error_no_memory(err);
    (*session_host)->tester = tester;
    (*session_host)->reflector = reflector;
    if (interface)
        (*session_host)->interface = *interface;
    if (load_keys(*session_host, err))
        return -1;
    set_up_extended_reply(*session_host);
    return reflector->settings.twamp.common.control ? start_server(*session_host, err) : 0;
}

void session_host_poll(struct session_host *session_host)
{
    _Atomic uint8_t *published = &session_host->reflector->extended_reply.sync_source;
    uint8_t source = sync_source_of(&session_host->tester->latest_sync);

    if (*published != source)
        *published = source;
    if (session_host->server)
        server_poll(session_host->server, host_now());
}

const char *session_host_description(const struct session_host *session_host)
{
    return session_host->description;
}

bool session_host_has_exception_path(const struct session_host *session_host)
{
    return session_host && session_host->exception;
}

json_t *session_host_json(const struct session_host *session_host)
{
    if (!session_host->server)
        return json_null();

    struct server_counts counts = server_counts(session_host->server);
    return json_pack("{sI sI sI}", "connections", (json_int_t)counts.connections, "refused",
                     (json_int_t)counts.refused, "sessions", (json_int_t)session_host->sessions);
}

void session_host_free(struct session_host *session_host)
{
    if (!session_host)
        return;
    server_destroy(session_host->server);
    engine_set_control_sessions(session_host->tester->engine, NULL);
    /* The clients are told by the segments that closing has queued. */
    for (unsigned turn = 0; session_host->exception && turn < 3; turn++)
        tester_idle(session_host->tester);
    exception_close(session_host->exception);
    free(session_host->tables[0]);
    free(session_host->tables[1]);
    packet_auth_destroy(session_host->packet_auth);
    keys_free(&session_host->keys);
    free(session_host);
}
