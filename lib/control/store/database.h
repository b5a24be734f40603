/* The SQLite database of the state directory. Any thread but the control lcore's, since every call
 * may wait for the disk. */
#pragma once

#include <limits.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "control/store/packed.h"

#define DATABASE_NAME "state.db"

/* PRAGMA user_version. Version 1 was a folder of files, which state_v1.h reads. */
#define DATABASE_VERSION 2

struct database {
    char path[PATH_MAX];
    pthread_mutex_t lock;
    sqlite3 *handle;
    bool has_schema; /* false while a full disk has refused it */
    bool damaged;    /* until it has been rebuilt */
    int failure;     /* the first SQLite result code of the transaction that was no success */
    int failure_errno;
    _Atomic unsigned repairs;
};

/* Succeeds also on a full disk, and with a damaged file, which is rebuilt from what can be read.
 * Refuses a later version. */
int database_open(struct database *db, const char *path, struct error *err);
void database_close(struct database *db);

/* A transaction, which keeps other threads out. After a statement has failed the others do nothing,
 * and database_commit() reports it. `types` has a letter for each parameter: i for an int64_t, t
 * for a text, and p for a pointer to a struct packed. */
void database_begin(struct database *db);
void database_run(struct database *db, const char *sql, const char *types, ...);
int database_commit(struct database *db, struct error *err);

/* Calls `take` for each row, with other threads kept out. */
int database_query(struct database *db, void (*take)(void *arg, sqlite3_stmt *row), void *arg,
                   struct error *err, const char *sql, const char *types, ...);

/* A copy of a column of the row. */
struct packed database_packed(sqlite3_stmt *row, int column);

/* For database_query(): each puts the first column into *arg, an int64_t or a struct packed. */
void database_take_integer(void *arg, sqlite3_stmt *row);
void database_take_packed(void *arg, sqlite3_stmt *row);

/* Now and then: rebuilds a damaged or deleted file, and gives free pages back to the disk. */
void database_tend(struct database *db);
