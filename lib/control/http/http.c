#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "control/http/http_private.h"

#define LISTENERS 2

/* How often waiting replies are looked at again, and deadlines checked. */
#define TICK_MS 20

/* The thread shares a CPU with the stats lcore, which must have priority: if it falls behind,
 * the workers are held back. */
#define NICENESS 5

/* Connections beyond the limit are accepted, so that they can take the place of others. */
#define SPARE_CONNECTIONS 32

struct http {
    struct http_config config;
    struct listener listeners[LISTENERS];
    unsigned count;
    pthread_t thread;
    bool started;
    atomic_bool quit;
};

nanos_t http_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return nanos_from_timespec(now);
}

static void shut_down(const struct http_client *client)
{
    shutdown(
        MHD_get_connection_info(client->connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd,
        SHUT_RDWR);
}

/* One host has a whole /64. */
static uint64_t peer_of(struct MHD_Connection *connection)
{
    const void *address =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    const struct sockaddr_in6 *ipv6 = address;
    uint64_t peer = 0;

    if (((const struct sockaddr *)address)->sa_family == AF_INET)
        memcpy(&peer, &((const struct sockaddr_in *)address)->sin_addr, 4);
    else if (IN6_IS_ADDR_V4MAPPED(&ipv6->sin6_addr))
        memcpy(&peer, ipv6->sin6_addr.s6_addr + 12, 4);
    else
        memcpy(&peer, ipv6->sin6_addr.s6_addr, 8);
    return peer;
}

struct peer_count {
    unsigned all;
    unsigned untrusted;
    struct http_client *oldest_untrusted;
};

static struct peer_count count_peer(const struct listener *listener, uint64_t peer)
{
    struct peer_count count = {0};

    for (struct http_client *client = LIST_FIRST(&listener->clients); client;
         client = LIST_NEXT(client, link)) {
        if (client->evicted || client->peer != peer)
            continue;
        count.all++;
        count.untrusted += !client->trusted;
        count.oldest_untrusted = client->trusted ? count.oldest_untrusted : client;
    }
    return count;
}

/* If the newcomer exceeds a limit, a connection that has never shown the token goes: the oldest of
 * its own address, or of the address that has the most. That may be the newcomer itself. */
static void make_room(struct listener *listener, const struct http_client *newcomer)
{
    struct peer_count worst = count_peer(listener, newcomer->peer);
    unsigned total = 0;

    for (const struct http_client *client = LIST_FIRST(&listener->clients); client;
         client = LIST_NEXT(client, link))
        total += !client->evicted;
    if (worst.all <= HTTP_MAX_FROM_ONE_ADDRESS) {
        if (total <= HTTP_MAX_CONNECTIONS)
            return;
        for (const struct http_client *client = LIST_FIRST(&listener->clients); client;
             client = LIST_NEXT(client, link)) {
            struct peer_count count = count_peer(listener, client->peer);

            worst = count.untrusted >= worst.untrusted ? count : worst;
        }
    }
    if (!worst.oldest_untrusted)
        return;
    worst.oldest_untrusted->evicted = true;
    shut_down(worst.oldest_untrusted);
}

static void track_connection(void *arg, struct MHD_Connection *connection, void **state,
                             enum MHD_ConnectionNotificationCode code)
{
    struct listener *listener = arg;
    struct http_client *client = *state;

    if (code == MHD_CONNECTION_NOTIFY_CLOSED && client) {
        LIST_REMOVE(client, link);
        free(client);
    } else if (code == MHD_CONNECTION_NOTIFY_STARTED && (client = calloc(1, sizeof(*client)))) {
        client->listener = listener;
        client->connection = connection;
        client->deadline = http_now() + HTTP_REQUEST_SECONDS * SECOND;
        LIST_INSERT_HEAD(&listener->clients, client, link);
        *state = client;
        if (listener->needs_token) {
            client->peer = peer_of(connection);
            make_room(listener, client);
        }
    }
}

static int add_listener(struct http *http, int socket, bool tcp, struct error *err)
{
    const struct http_config *config = &http->config;
    struct listener *listener = &http->listeners[http->count];
    bool tls = tcp && config->tls_cert;
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, socket, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, HTTP_MAX_CONNECTIONS + (tcp ? SPARE_CONNECTIONS : 0), NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, HTTP_STALL_SECONDS, NULL},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)track_connection, listener},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)http_request_end, listener},
        {tls ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, (void *)config->tls_cert},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, (void *)config->tls_key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"},
        {MHD_OPTION_END, 0, NULL},
    };

    *listener = (struct listener){.config = config, .needs_token = tcp};
    listener->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (tls ? MHD_USE_TLS : 0), 0, NULL, NULL,
        http_request_proceed, listener, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    if (!listener->daemon && tls)
        return error_set(err, STATUS_BAD_INPUT,
                         "cannot use --tls-cert and --tls-key: they must be PEM files that belong "
                         "together, and the key must have no passphrase");
    if (!listener->daemon)
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot start the HTTP server");
    http->count++;
    return 0;
}

struct http *http_create(const struct http_config *config, struct error *err)
{
    struct http *http = calloc(1, sizeof(*http));

    if (!http) {
        error_no_memory(err);
        return NULL;
    }
    http->config = *config;
    if (add_listener(http, config->unix_socket, false, err) < 0 ||
        (config->tcp_socket >= 0 && add_listener(http, config->tcp_socket, true, err) < 0)) {
        http_destroy(http);
        return NULL;
    }
    return http;
}

/* Resumes suspended connections, and shuts those down that are past their deadline. libmicrohttpd's
 * own timeout restarts with each byte, so a client that sends very slowly would never meet it. */
static void resume_and_expire(struct listener *listener, nanos_t now)
{
    for (struct http_client *client = LIST_FIRST(&listener->clients); client;
         client = LIST_NEXT(client, link)) {
        if (client->suspended)
            MHD_resume_connection(client->connection);
        client->suspended = false;
        if (now > client->deadline)
            shut_down(client);
    }
}

static void wait_for_work(const struct http *http)
{
    struct pollfd watched[LISTENERS];
    MHD_UNSIGNED_LONG_LONG wait = TICK_MS, wanted;

    for (unsigned i = 0; i < http->count; i++) {
        struct MHD_Daemon *daemon = http->listeners[i].daemon;

        watched[i].fd = MHD_get_daemon_info(daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
        watched[i].events = POLLIN;
        if (MHD_get_timeout(daemon, &wanted) == MHD_YES && wanted < wait)
            wait = wanted;
    }
    poll(watched, http->count, (int)wait);
}

static void *serve(void *arg)
{
    struct http *http = arg;
    nanos_t last_tick = 0;
    sigset_t all;

    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_setname_np(pthread_self(), "http");
    setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, 0) + NICENESS);
    while (!atomic_load(&http->quit)) {
        wait_for_work(http);

        nanos_t now = http_now();
        bool is_tick = now - last_tick >= TICK_MS * MILLISECOND;

        for (unsigned i = 0; i < http->count; i++) {
            /* Before deadlines are checked, so that our own delay is not blamed on a client. */
            MHD_run(http->listeners[i].daemon);
            if (is_tick)
                resume_and_expire(&http->listeners[i], now);
        }
        last_tick = is_tick ? now : last_tick;
    }
    return NULL;
}

int http_start(struct http *http, struct error *err)
{
    int failure = pthread_create(&http->thread, NULL, serve, http);

    if (failure)
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot start the HTTP server: %s",
                         strerror(failure));
    http->started = true;
    return 0;
}

void http_destroy(struct http *http)
{
    if (!http)
        return;
    atomic_store(&http->quit, true);
    if (http->started)
        pthread_join(http->thread, NULL);
    for (struct listener *listener = http->listeners; listener < http->listeners + http->count;
         listener++) {
        /* libmicrohttpd cannot stop with a connection suspended. */
        listener->closing = true;
        resume_and_expire(listener, 0);
        MHD_run(listener->daemon);
        MHD_stop_daemon(listener->daemon);
    }
    free(http);
}
