/* The state directory, and the database in it. */
#pragma once

#include <jansson.h>
#include <limits.h>
#include <sys/types.h>

#include "control/store/database.h"

#define STORE_NAME_SIZE 64

struct store {
    char folder[PATH_MAX - 128];
    int lock; /* a descriptor of the folder, held with flock() */
    struct database database;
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

/* Makes the folder, and keeps other daemons out. */
int store_claim(struct store *store, const char *folder, struct error *err);

/* Makes the folder and the state in it the property of that user. Other files stay as they are. */
void store_hand_over(const struct store *store, uid_t uid, gid_t gid);

/* After store_claim(). */
int store_open_database(struct store *store, struct error *err);
void store_close(struct store *store);

/* A path within the state directory. */
struct store_path store_path(const struct store *store, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The whole file with a NUL after it, to be freed; NULL with errno set.  */
char *store_read(const char *path);

/* The names in a folder that end in suffix, without it. Numbers in them sort by value. */
json_t *store_list(const struct store *store, const char *folder, const char *suffix);
