#include "control/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log_queue.h"
#include "base/privileges.h"
#include "control/api/api.h"
#include "control/http/listen.h"
#include "control/monitor/telemetry.h"
#include "control/run/runner.h"
#include "control/store/recover.h"
#include "result/json.h"

/* How long the end of the daemon waits for a log that takes no output. */
#define LOG_PATIENCE (2 * SECOND)

struct daemon {
    struct appliance appliance;
    struct daemon_ports ports;
    struct http_config config;
    struct http *http;
    struct run_writer *writer;
    struct store_path socket; /* empty until this daemon has bound it, and must unlink it */
    struct listen_address address;
    struct warnings warnings;
};

static int check_access(const struct serve_settings *serve, struct error *err)
{
    const char *wrong = NULL;

    if (!*serve->tls_cert != !*serve->tls_key)
        wrong = "--tls-cert and --tls-key go together; give both";
    else if (!*serve->listen && (*serve->tls_cert || *serve->token_file || serve->plain_http))
        wrong = "--token-file, --tls-cert and --plain-http are for TCP; add --listen HOST:PORT";
    else if (*serve->tls_cert && serve->plain_http)
        wrong = "--plain-http contradicts --tls-cert; keep one";
    return wrong ? error_set(err, STATUS_BAD_INPUT, "%s", wrong) : 0;
}

static int read_pem(const char *path, const char **text, struct error *err)
{
    if (!*path || (*text = store_read(path)))
        return 0;
    return error_set(err, STATUS_BAD_INPUT, "cannot read '%.400s': %s", path, strerror(errno));
}

static int open_tcp(struct daemon *daemon, struct error *err)
{
    const struct serve_settings *serve = &daemon->appliance.settings->serve;
    struct http_config *config = &daemon->config;

    if ((*serve->token_file ? token_load(&config->token, serve->token_file, err)
                            : token_generate(&config->token, err)) < 0 ||
        read_pem(serve->tls_cert, &config->tls_cert, err) < 0 ||
        read_pem(serve->tls_key, &config->tls_key, err) < 0)
        return -1;
    config->tcp_socket =
        listen_tcp(serve->listen, !*serve->tls_cert && !serve->plain_http, &daemon->address, err);
    return config->tcp_socket < 0 ? -1 : 0;
}

static int open_server(struct daemon *daemon, struct error *err)
{
    const struct serve_settings *serve = &daemon->appliance.settings->serve;
    struct store_path socket = store_path(&daemon->appliance.store, STORE_SOCKET_NAME);

    daemon->config = (struct http_config){
        .tcp_socket = -1, .is_public = pages_has, .handle = api_handle, .arg = &daemon->appliance};
    if (*serve->socket)
        snprintf(socket.text, sizeof(socket.text), "%s", serve->socket);
    if (*serve->listen && open_tcp(daemon, err) < 0)
        return -1;
    daemon->config.unix_socket = listen_unix(socket.text, err);
    if (daemon->config.unix_socket < 0)
        return -1;
    daemon->socket = socket;
    daemon->http = http_create(&daemon->config, err);
    return daemon->http ? 0 : -1;
}

static void warn_if_public(struct daemon *daemon, const char *path, const char *what)
{
    struct stat status;

    if (stat(path, &status) == 0 && S_ISREG(status.st_mode) && status.st_mode & S_IROTH)
        warnings_add(&daemon->warnings,
                     "every user of this host can read the %s '%s'; restrict it with chmod 600",
                     what, path);
}

/* The database is opened afterwards, so that root never follows a link that the user has made. */
static int drop_power(struct daemon *daemon, const struct account *account, struct error *err)
{
    const struct serve_settings *serve = &daemon->appliance.settings->serve;

    warn_if_public(daemon, serve->token_file, "token file");
    warn_if_public(daemon, serve->tls_key, "TLS key");
    warn_if_public(daemon, serve->key_file, "key file");
    if (account->is_other) {
        store_hand_over(&daemon->appliance.store, account->uid, account->gid);
        if (lchown(daemon->socket.text, account->uid, account->gid) < 0)
            warnings_add(&daemon->warnings, "cannot give the socket to --user: %s",
                         strerror(errno));
    }
    if (privileges_drop(account, daemon_ports_power(&daemon->ports), err) < 0)
        return -1;
    if (*serve->key_file && faccessat(AT_FDCWD, serve->key_file, R_OK, AT_EACCESS) < 0)
        warnings_add(&daemon->warnings,
                     "cannot read --key-file (%s), so runs with key_id will fail", strerror(errno));
    return 0;
}

/* Ports are opened late, so that a mistake in the command line is reported without touching one. */
static int set_up(struct daemon *daemon, bool verbose, struct error *err)
{
    struct appliance *appliance = &daemon->appliance;
    const struct serve_settings *serve = &appliance->settings->serve;
    struct account account;

    if (check_access(serve, err) < 0 ||
        account_find(appliance->settings->user, &account, err) < 0 ||
        store_claim(&appliance->store,
                    *serve->state_dir ? serve->state_dir : store_default_folder().text, err) < 0 ||
        open_server(daemon, err) < 0 || !(appliance->openapi = openapi_build(err)) ||
        pages_load(&appliance->pages, &daemon->warnings, err) < 0 ||
        daemon_ports_open(&daemon->ports, appliance->settings, verbose, err) < 0 ||
        drop_power(daemon, &account, err) < 0 || store_open_database(&appliance->store, err) < 0 ||
        log_queue_start(err) < 0)
        return -1;
    run_store_open(&appliance->runs, &appliance->store, &daemon->warnings);
    recover_runs(&appliance->queue);
    if (!(daemon->writer = run_writer_start(appliance, err)) ||
        !(appliance->slow_replies =
              background_start(&(struct background_config){.name = "replies"}, err)))
        return -1;
    telemetry_start(&appliance->monitor, appliance->telemetry_socket,
                    sizeof(appliance->telemetry_socket));
    runner_publish(appliance, &daemon->ports, NULL);
    return http_start(daemon->http, err);
}

static void announce(struct daemon *daemon)
{
    const struct serve_settings *serve = &daemon->appliance.settings->serve;
    json_t *snapshot = monitor_snapshot(&daemon->appliance.monitor), *warning;
    char page[128] = "";
    size_t i;

    json_array_foreach (json_at(snapshot, "warnings"), i, warning)
        warnings_add(&daemon->warnings, "%s", json_string_value(warning));
    json_decref(snapshot);
    for (i = 0; i < daemon->warnings.count; i++)
        fprintf(stderr, "ippmeter: warning: %s\n", daemon->warnings.messages[i]);
    if (*serve->listen)
        snprintf(page, sizeof(page), " and %s://%s/", *serve->tls_cert ? "https" : "http",
                 daemon->address.text);
    if (*serve->listen && !*serve->token_file)
        fprintf(stderr, "ippmeter: token: %s\n", daemon->config.token.text);
    fprintf(stderr, "ippmeter: ready on %s%s\n", daemon->socket.text, page);
}

static void tear_down(struct daemon *daemon)
{
    struct appliance *appliance = &daemon->appliance;

    background_stop(appliance->slow_replies);
    unlink(daemon->socket.text);
    telemetry_stop(appliance->telemetry_socket);
    daemon_ports_close(&daemon->ports);
    run_store_close(&appliance->runs);
    store_close(&appliance->store);
    json_decref(appliance->pending_change.change);
    json_decref(appliance->monitor.snapshot);
    events_free(&appliance->events);
    pages_free(&appliance->pages);
    json_decref(appliance->openapi);
    warnings_free(&daemon->warnings);
    free((void *)daemon->config.tls_cert);
    free((void *)daemon->config.tls_key);
    free(daemon);
}

int daemon_run(const struct settings *settings, bool verbose, struct error *err)
{
    struct daemon *daemon = calloc(1, sizeof(*daemon));

    if (!daemon)
        return error_no_memory(err);

    struct appliance *appliance = &daemon->appliance;
    appliance->settings = settings;
    appliance->started = run_store_now();
    appliance->store.lock = -1;
    appliance->queue.runs = &appliance->runs;
    pthread_mutex_init(&appliance->events.lock, NULL);
    pthread_mutex_init(&appliance->monitor.lock, NULL);
    pthread_mutex_init(&appliance->pending_change.lock, NULL);

    int status = set_up(daemon, verbose, err);
    if (status == 0) {
        announce(daemon);
        runner_serve(appliance, daemon->writer, &daemon->ports);
    }
    http_destroy(daemon->http);
    if (run_writer_stop(daemon->writer, err) < 0)
        status = -1;
    tear_down(daemon);
    log_queue_stop(LOG_PATIENCE);
    return status;
}
