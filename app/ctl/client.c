#include "ctl/client.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "control/api/api.h"
#include "result/json.h"

#define CONNECT_SECONDS 10L
/* A stream has a heartbeat, so this much silence means that the daemon has gone. */
#define SILENCE_SECONDS 60L

struct api_client {
    CURL *curl;
    struct curl_slist *headers;
    struct store_path where; /* the socket, or the URL without a slash at its end */
    bool by_url;
    char curl_error[CURL_ERROR_SIZE];
};

/* The body received so far, less the events that on_event() has been given. */
struct response {
    CURL *curl;
    char *text;
    size_t size;
    void (*on_event)(const char *type, const json_t *data);
    struct short_text type;
};

static void choose_socket(const struct daemon_address *address, struct store_path *path)
{
    snprintf(path->text, sizeof(path->text), "%s/" STORE_SOCKET_NAME,
             address->state_dir ? address->state_dir : store_default_folder().text);
    if (address->socket)
        snprintf(path->text, sizeof(path->text), "%s", address->socket);
    else if (!address->state_dir && access(path->text, F_OK) < 0 &&
             access(STORE_SYSTEM_FOLDER, F_OK) == 0)
        *path = (struct store_path){STORE_SYSTEM_FOLDER "/" STORE_SOCKET_NAME};
}

static int use_url(struct api_client *client, const struct daemon_address *address,
                   struct error *err)
{
    const char *url = address->url;
    char header[TOKEN_MOST_LENGTH + 32];
    size_t length = strlen(url);
    struct api_token token;

    if (strncmp(url, "http://", 7) != 0 && strncmp(url, "https://", 8) != 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "--url: '%.200s' must start with https:// or http://", url);
    if (!address->token_file)
        return error_set(err, STATUS_BAD_INPUT,
                         "--url needs --token-file, with the daemon's token");
    if (token_load(&token, address->token_file, err) < 0)
        return -1;
    snprintf(header, sizeof(header), "Authorization: Bearer %s", token.text);
    client->headers = curl_slist_append(client->headers, header);
    snprintf(client->where.text, sizeof(client->where.text), "%.*s",
             (int)length - (url[length - 1] == '/'), url);
    if (address->ca_file)
        curl_easy_setopt(client->curl, CURLOPT_CAINFO, address->ca_file);
    return 0;
}

static int choose_daemon(struct api_client *client, const struct daemon_address *address,
                         struct error *err)
{
    if (!!address->url + !!address->socket + !!address->state_dir > 1)
        return error_set(err, STATUS_BAD_INPUT,
                         "--url, --socket and --state-dir each name a daemon; keep one");
    client->by_url = address->url;
    if (client->by_url)
        return use_url(client, address, err);
    if (address->token_file || address->ca_file)
        return error_set(err, STATUS_BAD_INPUT, "--token-file and --ca-file are for --url");
    choose_socket(address, &client->where);
    curl_easy_setopt(client->curl, CURLOPT_UNIX_SOCKET_PATH, client->where.text);
    return 0;
}

struct api_client *client_open(const struct daemon_address *address, struct error *err)
{
    struct api_client *client = calloc(1, sizeof(*client));

    if (!client || !(client->curl = curl_easy_init())) {
        free(client);
        error_no_memory(err);
        return NULL;
    }
    client->headers = curl_slist_append(NULL, "Content-Type: application/json");
    if (choose_daemon(client, address, err) < 0) {
        client_close(client);
        return NULL;
    }
    curl_easy_setopt(client->curl, CURLOPT_HTTPHEADER, client->headers);
    curl_easy_setopt(client->curl, CURLOPT_ERRORBUFFER, client->curl_error);
    curl_easy_setopt(client->curl, CURLOPT_PROXY, ""); /* the token goes only where it is sent */
    curl_easy_setopt(client->curl, CURLOPT_FORBID_REUSE, 1L); /* or a POST might be sent twice */
    curl_easy_setopt(client->curl, CURLOPT_CONNECTTIMEOUT, CONNECT_SECONDS);
    curl_easy_setopt(client->curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(client->curl, CURLOPT_LOW_SPEED_TIME, SILENCE_SECONDS);
    return client;
}

void client_close(struct api_client *client)
{
    if (!client)
        return;
    curl_easy_cleanup(client->curl);
    curl_slist_free_all(client->headers);
    curl_global_cleanup();
    free(client);
}

struct api_path client_path(const char *before, const char *operand, const char *after)
{
    char *escaped = curl_easy_escape(NULL, operand, 0);
    struct api_path path;

    snprintf(path.text, sizeof(path.text), API_PREFIX "%s%.400s%s", before, escaped ? escaped : "",
             after);
    curl_free(escaped);
    return path;
}

static long status_of(CURL *curl)
{
    long status = 0;

    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    return status;
}

static void dispatch_events(struct response *response)
{
    char *line = response->text;

    for (char *end; (end = strchr(line, '\n')); line = end + 1) {
        *end = '\0';
        if (strncmp(line, "event: ", 7) == 0)
            snprintf(response->type.text, sizeof(response->type.text), "%s", line + 7);

        json_t *data = strncmp(line, "data: ", 6) == 0 ? json_loads(line + 6, 0, NULL) : NULL;
        if (data)
            response->on_event(response->type.text, data);
        json_decref(data);
    }
    response->size -= (size_t)(line - response->text);
    memmove(response->text, line, response->size + 1);
}

static size_t receive(char *bytes, size_t one, size_t count, void *arg)
{
    struct response *response = arg;
    char *text = realloc(response->text, response->size + count + 1);

    (void)one;
    if (!text)
        return 0;
    memcpy(text + response->size, bytes, count);
    response->size += count;
    text[response->size] = '\0';
    response->text = text;
    if (response->on_event && status_of(response->curl) == 200)
        dispatch_events(response);
    return count;
}

static int is_interrupted(void *arg, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d)
{
    (void)arg, (void)a, (void)b, (void)c, (void)d;
    return interrupt_requested();
}

static int explain_failure(const struct api_client *client, CURLcode code, struct error *err)
{
    const char *reason = *client->curl_error ? client->curl_error : curl_easy_strerror(code);
    const char *cure = "is 'ippmeter serve' running there?";
    long number = 0;

    curl_easy_getinfo(client->curl, CURLINFO_OS_ERRNO, &number);
    if (code == CURLE_COULDNT_CONNECT && number)
        reason = strerror((int)number);
    if (code == CURLE_PEER_FAILED_VERIFICATION)
        cure = "give its certificate with --ca-file";
    else if (code == CURLE_COULDNT_CONNECT && !client->by_url)
        cure = "start 'ippmeter serve', or name a socket that you may use with --socket";
    return error_set(err, STATUS_CANNOT_MEASURE, "no answer from a daemon at %.300s: %s; %s",
                     client->where.text, reason, cure);
}

static int explain_refusal(long status, const char *text, struct error *err)
{
    json_t *reply = text ? json_loads(text, 0, NULL) : NULL;
    enum status exit = status < 500 && status != 429 ? STATUS_BAD_INPUT : STATUS_CANNOT_MEASURE;

    if (json_text_at(reply, "error", NULL))
        error_set(err, exit, "%s", json_text_at(reply, "error", ""));
    else
        error_set(err, exit, "the server answered with HTTP status %ld; is it ippmeter?", status);
    json_decref(reply);
    return -1;
}

static int perform(struct api_client *client, const char *method, const struct api_path *path,
                   const char *body, struct response *response, struct error *err)
{
    char url[sizeof(client->where) + sizeof(*path)];
    CURL *curl = response->curl = client->curl;

    snprintf(url, sizeof(url), "%s%s", client->by_url ? client->where.text : "http://localhost",
             path->text);
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body ? body : "");
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, method);
    if (strcmp(method, "GET") == 0)
        curl_easy_setopt(curl, CURLOPT_HTTPGET, 1L);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, response);
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, is_interrupted);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, (long)!response->on_event);

    CURLcode code = curl_easy_perform(curl);
    if (code != CURLE_OK && code != CURLE_ABORTED_BY_CALLBACK)
        return explain_failure(client, code, err);
    return status_of(curl) < 300 ? 0 : explain_refusal(status_of(curl), response->text, err);
}

json_t *client_call(struct api_client *client, const char *method, struct api_path path,
                    const json_t *body, struct error *err)
{
    char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    struct response response = {0};
    json_t *reply = NULL;

    if (body && !text) {
        error_set(err, STATUS_BAD_INPUT, "a setting's value is not UTF-8; correct it");
    } else if (perform(client, method, &path, text, &response, err) == 0) {
        reply = response.size ? json_loads(response.text, 0, NULL) : json_null();
        if (!reply)
            error_set(err, STATUS_CANNOT_MEASURE, "the reply from %.300s is not JSON",
                      client->where.text);
    }
    free(response.text);
    free(text);
    return reply;
}

char *client_fetch(struct api_client *client, struct api_path path, struct error *err)
{
    struct response response = {.text = calloc(1, 1)};

    if (response.text ? perform(client, "GET", &path, NULL, &response, err)
                      : error_no_memory(err)) {
        free(response.text);
        return NULL;
    }
    return response.text;
}

int client_follow(struct api_client *client, struct api_path path,
                  void (*on_event)(const char *type, const json_t *data), struct error *err)
{
    struct response response = {.on_event = on_event};
    int status = perform(client, "GET", &path, NULL, &response, err);

    free(response.text);
    return status;
}
