/* The files of the state directory. A file is replaced whole or not at all. */
#pragma once

#include <jansson.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"

#define STORE_MAX_CALIBRATIONS 256
#define STORE_NAME_SIZE 64

struct store {
    char folder[PATH_MAX - 128];
    int lock; /* a descriptor of the folder, held with flock() */
};

/* Returned by value, as struct short_text is. */
struct store_path {
    char text[PATH_MAX];
};

/* Where the state is kept unless the user says: under $XDG_STATE_HOME if that is set, else
 * STORE_SYSTEM_FOLDER for root and under ~/.local/state for others. */
struct store_path store_default_folder(void);
#define STORE_SYSTEM_FOLDER "/var/lib/ippmeter"
#define STORE_SOCKET_NAME "api.sock"

/* Makes the folders, keeps other daemons out, and removes what a kill left half written. */
int store_open(struct store *store, const char *folder, struct error *err);
void store_close(struct store *store);

/* A path within the state directory. */
struct store_path store_path(const struct store *store, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

int store_write(const char *path, const char *text, size_t size, struct error *err);

/* The whole file with a NUL after it, to be freed; NULL with errno set.  */
char *store_read(const char *path);

/* The names in a folder that end in suffix, without it. Numbers in them sort by value. */
json_t *store_list(const struct store *store, const char *folder, const char *suffix);

/* Fails unless name is fit for a calibration, and so cannot lead out of their folder. */
int store_calibration_path(const struct store *store, const char *name, struct store_path *path,
                           struct error *err);
