#include "procedure/hosting.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "clock/host.h"
#include "engine/exception.h"
#include "packet/tlv.h"
#include "twamp/server.h"
#include "twamp/tcp.h"

/* A session as the workers have it, with the socket that keeps the kernel from answering. */
struct hosted {
    struct grant grant;
    struct ip_address address;
    uint16_t port;
    int held; /* or -1 */
};

struct hosting {
    struct rig *rig;
    struct reflector *reflector;
    struct interface interface;
    struct keys keys;
    struct seal *seal;
    struct server *server;
    struct exception *exception;
    struct grants *tables[2]; /* the workers have the first */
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

static int load_keys(struct hosting *hosting, struct error *err)
{
    const struct twamp_settings *twamp = &hosting->reflector->settings.twamp.common;

    if (!*twamp->key_file)
        return 0;
    if (keys_load(twamp->key_file, &hosting->keys, &hosting->rig->warnings, err))
        return -1;

    /* A server's clients name their own keys, and it need have none for STAMP. */
    const struct secret *secret = keys_need(&hosting->keys, twamp->key_id, twamp->key_file, err);
    if (!secret)
        return twamp->control && !*twamp->key_id ? 0 : -1;
    hosting->seal = seal_for_stamp(secret->bytes, secret->size, err);
    return hosting->seal ? 0 : -1;
}

static void set_up_responder(struct hosting *hosting)
{
    const struct twamp_reflector_settings *twamp = &hosting->reflector->settings.twamp;
    const struct port_info *port = rig_port(hosting->rig, 0);
    struct responder *responder = &hosting->reflector->responder;
    struct dialect dialect = twamp->dialect;

    dialect.tai_less_utc = rig_tai_less_utc(hosting->rig);
    if (dialect.ptp)
        rig_caution_tai(hosting->rig, &hosting->rig->warnings);
    responder->twamp = responder->stamp = dialect;
    responder->stamp.stamp = true;
    responder->seal = hosting->seal;
    responder->closed = !(twamp->modes & 1U << dialect.auth_mode) ||
                        (dialect_is_secured(&dialect) && !hosting->seal);
    dialect.tlvs = 0;
    responder->takes_all = responder->closed || !dialect_is_plain(&dialect);
    responder->rx_method = method_of(port->rx_source);
    responder->tx_method = method_of(port->tx_source);
    responder->sync_source = sync_source_of(&hosting->rig->clock.sync);
}

static bool allows(void *context, const struct ip_address *address)
{
    const struct hosting *hosting = context;

    return reflector_allows(hosting->reflector, address);
}

static void log_line(void *context, const char *line)
{
    (void)context;
    fprintf(stderr, "ippmeter: %s\n", line);
}

static void toggle(struct hosting *hosting, struct hosted *hosted)
{
    struct grants *next = hosting->tables[1];

    grants_toggle(next, hosting->tables[0], &hosted->grant);
    engine_grant(hosting->rig->engine, next);
    hosting->tables[1] = hosting->tables[0];
    hosting->tables[0] = next;
}

static bool kernel_has(const struct hosting *hosting, const struct ip_address *address)
{
    const struct claim *claim =
        neighbours_find_claim(engine_neighbours(hosting->rig->engine, 0), address);

    return claim && claim->kernel_answers;
}

/* False if the kernel would answer on the session's port. Sessions on one port share its socket. */
static bool hold_port(const struct hosting *hosting, struct hosted *hosted)
{
    const struct grants *grants = hosting->tables[0];

    if (!kernel_has(hosting, &hosted->address) ||
        hosted->port == hosting->reflector->settings.udp_port)
        return true;
    for (unsigned i = 0; i < grants->count; i++) {
        const struct hosted *other = container_of(grants->entries[i], struct hosted, grant);

        if (other->port == hosted->port && ip_address_equal(&other->address, &hosted->address))
            return (hosted->held = dup(other->held)) >= 0;
    }
    hosted->held = interface_hold_udp_port(&hosting->interface, &hosted->address, hosted->port);
    return hosted->held >= 0;
}

static enum accept judge(const struct hosting *hosting, const struct test_session *session,
                         const char **why)
{
    const struct reflector *reflector = hosting->reflector;
    const struct session_request *request = &session->request;
    uint64_t frame = ETHER_SIZE + (request->version == 4 ? IPV4_SIZE : IPV6_SIZE) + UDP_SIZE +
                     dialect_request_size(&session->dialect) + (uint64_t)request->padding +
                     FCS_SIZE;

    *why = "its receiver's address is not one of the test port's";
    if (!reflector->any_address && !reflector_owns(reflector, &request->receiver))
        return ACCEPT_UNSUPPORTED;
    *why = "its sender's address is outside --allow";
    if (!reflector_allows(reflector, &request->sender))
        return ACCEPT_FAILURE;
    *why = "its packets are longer than the test port's MTU";
    return frame > rig_port(hosting->rig, 0)->max_frame ? ACCEPT_PERMANENT_LIMIT : ACCEPT_OK;
}

static enum accept open_session(void *context, struct test_session *session, const char **why)
{
    struct hosting *hosting = context;
    const struct session_request *request = &session->request;
    enum accept accept = judge(hosting, session, why);

    if (accept != ACCEPT_OK)
        return accept;

    struct hosted *hosted = malloc(sizeof(*hosted));
    *why = "memory ran out";
    if (!hosted)
        return ACCEPT_INTERNAL_ERROR;
    *hosted = (struct hosted){
        .grant = {.key = grant_key(&request->sender, request->sender_port, &request->receiver,
                                   request->receiver_port),
                  .dialect = session->dialect,
                  .seal = session->seal,
                  .dscp = request->dscp,
                  .heard = NANOS_UNDEFINED},
        .address = request->receiver,
        .port = request->receiver_port,
        .held = -1,
    };
    hosted->grant.dialect.tai_less_utc = rig_tai_less_utc(hosting->rig);
    if (!hold_port(hosting, hosted)) {
        *why = "no UDP port is free";
        free(hosted);
        return ACCEPT_TEMPORARY_LIMIT;
    }
    if (session->dialect.ptp)
        rig_caution_tai(hosting->rig, &hosting->rig->warnings);
    toggle(hosting, hosted);
    hosting->sessions++;
    session->reflected = hosted;
    return ACCEPT_OK;
}

static void start_session(void *context, struct test_session *session)
{
    struct hosted *hosted = session->reflected;

    (void)context;
    hosted->grant.started = true;
}

static nanos_t last_heard(void *context, const struct test_session *session)
{
    const struct hosted *hosted = session->reflected;

    (void)context;
    return hosted->grant.heard;
}

static void close_session(void *context, struct test_session *session)
{
    struct hosted *hosted = session->reflected;

    toggle(context, hosted);
    if (hosted->held >= 0)
        close(hosted->held);
    free(hosted);
}

static int listen_on(struct hosting *hosting, int socket, struct tcp_end local, struct error *err)
{
    local.port = hosting->reflector->settings.twamp.common.control_port;
    socket = tcp_listen(socket, &local, err);
    if (socket < 0)
        return -1;
    server_add_listener(hosting->server, socket);
    return 0;
}

/* By the kernel on the addresses that it has, and by the exception path on the others. */
static int listen_in_band(struct hosting *hosting, struct error *err)
{
    const struct reflector *reflector = hosting->reflector;
    bool listening[2] = {false, false};

    for (unsigned i = 0; i < reflector->address_count; i++) {
        const struct ip_address *address = &reflector->addresses[i].address;
        uint8_t version = address->version;

        if (kernel_has(hosting, address)) {
            if (listen_on(hosting, tcp_socket(version, err),
                          (struct tcp_end){*address, 0, hosting->interface.name}, err))
                return -1;
            continue;
        }
        if (!hosting->exception && !(hosting->exception = exception_open(
                                         engine_neighbours(hosting->rig->engine, 0),
                                         reflector->settings.twamp.common.control_port, err)))
            return -1;
        if (!listening[version == 6] &&
            listen_on(hosting,
                      tunnel_socket(exception_tunnel(hosting->exception), tcp_socket, version, err),
                      (struct tcp_end){.address.version = version}, err))
            return -1;
        listening[version == 6] = true;
    }
    return 0;
}

static int start_server(struct hosting *hosting, struct error *err)
{
    const struct reflector_settings *settings = &hosting->reflector->settings;
    const struct twamp_reflector_settings *twamp = &settings->twamp;
    const struct ip_address *address = &twamp->common.control_address;
    const struct server_config config = {
        .service = {.modes = twamp->modes,
                    .keys = &hosting->keys,
                    .started = host_now(),
                    .timeout = twamp->common.control_timeout,
                    .servwait = twamp->control_idle_timeout,
                    .roster = {.hooks = {hosting, open_session, start_session, last_heard,
                                         close_session},
                               .most = twamp->max_control_sessions,
                               .refwait = settings->session_timeout}},
        .max_connections = twamp->max_control_connections,
        .context = hosting,
        .allows = allows,
        .log = log_line,
    };

    for (size_t i = 0; i < RTE_DIM(hosting->tables); i++)
        if (!(hosting->tables[i] = grants_create(twamp->max_control_sessions)))
            return error_no_memory(err);
    hosting->server = server_create(&config, err);
    if (!hosting->server)
        return -1;
    snprintf(hosting->description, sizeof(hosting->description),
             "TWAMP-Control on TCP port %u of %s; modes: %s", twamp->common.control_port,
             address->version ? ip_address_text(address).text : "the test port",
             modes_security_text(twamp->modes).text);
    if (!address->version)
        return listen_in_band(hosting, err);
    return listen_on(hosting, tcp_socket(address->version, err),
                     (struct tcp_end){.address = *address}, err);
}

int hosting_begin(struct hosting **hosting, struct rig *rig, struct reflector *reflector,
                  const struct interface *interface, struct error *err)
{
    *hosting = calloc(1, sizeof(**hosting));
    if (!*hosting)
        return error_no_memory(err);
    (*hosting)->rig = rig;
    (*hosting)->reflector = reflector;
    if (interface)
        (*hosting)->interface = *interface;
    if (load_keys(*hosting, err))
        return -1;
    set_up_responder(*hosting);
    return reflector->settings.twamp.common.control ? start_server(*hosting, err) : 0;
}

void hosting_poll(struct hosting *hosting)
{
    _Atomic uint8_t *published = &hosting->reflector->responder.sync_source;
    uint8_t source = sync_source_of(&hosting->rig->latest_sync);

    if (*published != source)
        *published = source;
    if (hosting->server)
        server_poll(hosting->server, host_now());
}

const char *hosting_description(const struct hosting *hosting)
{
    return hosting->description;
}

json_t *hosting_json(const struct hosting *hosting)
{
    if (!hosting->server)
        return json_null();

    struct server_counts counts = server_counts(hosting->server);
    return json_pack("{sI sI sI}", "connections", (json_int_t)counts.connections, "refused",
                     (json_int_t)counts.refused, "sessions", (json_int_t)hosting->sessions);
}

void hosting_free(struct hosting *hosting)
{
    if (!hosting)
        return;
    server_destroy(hosting->server);
    engine_grant(hosting->rig->engine, NULL);
    /* The clients are told by the segments that closing has queued. */
    for (unsigned turn = 0; hosting->exception && turn < 3; turn++)
        rig_idle(hosting->rig);
    exception_close(hosting->exception);
    free(hosting->tables[0]);
    free(hosting->tables[1]);
    seal_destroy(hosting->seal);
    keys_free(&hosting->keys);
    free(hosting);
}
