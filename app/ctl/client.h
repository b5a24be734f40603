/* Talks to a daemon, over its Unix socket or over TCP. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/error.h"

/* Each is NULL unless the user gave it. */
struct daemon_address {
    const char *socket;
    const char *state_dir;
    const char *url;
    const char *token_file;
    const char *ca_file;
};

struct api_client;

struct api_client *client_open(const struct daemon_address *address, struct error *err);
void client_close(struct api_client *client);

/* client_path() returns "/api/v1" + before + operand + after, with operand URL-escaped. */
struct api_path {
    char text[512];
};

struct api_path client_path(const char *before, const char *operand, const char *after);

/* The reply, which is null if it has no body. body may be NULL. A refusal's reason goes to err. */
json_t *client_call(struct api_client *client, const char *method, struct api_path path,
                    const json_t *body, struct error *err);

/* The body of a GET as it is, to be freed. */
char *client_fetch(struct api_client *client, struct api_path path, struct error *err);

/* Calls on_event for each server-sent event until the stream ends, or interrupt_requested(). */
int client_follow(struct api_client *client, struct api_path path,
                  void (*on_event)(const char *type, const json_t *data), struct error *err);
