#include "control/store/database.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "control/store/salvage.h"

#define FILE_MODE 0640
#define TEXT_OF(number) #number
#define DECIMAL(number) TEXT_OF(number)

/* How long to wait for another program that reads the file, such as a backup. */
#define BUSY_MILLISECONDS 2000

/* Free pages that are kept for the next writes. */
#define SPARE_PAGES 256

/* A rollback journal needs no shared memory, so a full disk can still be read. The journal stays
 * allocated between transactions, so a run can be deleted from a full disk. */
static const char options[] = "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = PERSIST;"
                              "PRAGMA journal_size_limit = 1048576; PRAGMA synchronous = FULL;"
                              "PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY;"
                              "PRAGMA cell_size_check = ON";

/* Every BLOB is a struct packed. A round of a run is (run, round), and counts from 1. */
static const char schema[] =
    "CREATE TABLE last_id (one INTEGER PRIMARY KEY CHECK (one = 1), id INTEGER NOT NULL);"
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, record BLOB NOT NULL);"
    "CREATE TABLE results (id INTEGER PRIMARY KEY, result BLOB NOT NULL);"
    "CREATE TABLE documents (kind TEXT NOT NULL, name TEXT NOT NULL, document BLOB NOT NULL,"
    "  UNIQUE (kind, name));"
    "CREATE TABLE intervals (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, round INTEGER NOT NULL,"
    "  first_ns INTEGER NOT NULL, last_ns INTEGER NOT NULL, count INTEGER NOT NULL,"
    "  lines BLOB NOT NULL);"
    "CREATE INDEX intervals_of_round ON intervals (run, round, id, first_ns, last_ns, count);"
    "PRAGMA user_version = " DECIMAL(DATABASE_VERSION);

static void note(struct database *db, int code)
{
    int kind = code & 0xff;

    if (db->failure || kind == SQLITE_OK || kind == SQLITE_ROW || kind == SQLITE_DONE)
        return;
    db->failure = code;
    db->failure_errno = db->handle ? sqlite3_system_errno(db->handle) : 0;
    db->damaged |= kind == SQLITE_CORRUPT || kind == SQLITE_NOTADB;
}

static void execute(struct database *db, const char *sql)
{
    if (!db->failure)
        note(db, db->handle ? sqlite3_exec(db->handle, sql, NULL, NULL, NULL) : SQLITE_CANTOPEN);
}

/* Ends a use of the database: reports its failure, and forgets it. */
static int outcome(struct database *db, const char *verb, struct error *err)
{
    int kind = db->failure & 0xff;
    bool is_system = (kind == SQLITE_IOERR || kind == SQLITE_CANTOPEN) && db->failure_errno;

    db->failure = SQLITE_OK;
    if (kind == SQLITE_OK)
        return 0;
    return error_set(err, STATUS_CANNOT_MEASURE, "cannot %s the state directory: %s", verb,
                     kind == SQLITE_FULL ? strerror(ENOSPC)
                     : is_system         ? strerror(db->failure_errno)
                                         : sqlite3_errstr(kind));
}

static void run_statement(struct database *db, void (*take)(void *arg, sqlite3_stmt *row),
                          void *arg, const char *sql, const char *types, va_list values)
{
    sqlite3_stmt *statement = NULL;

    if (!db->failure)
        note(db, db->handle ? sqlite3_prepare_v2(db->handle, sql, -1, &statement, NULL)
                            : SQLITE_CANTOPEN);
    for (int i = 0; !db->failure && types[i]; i++) {
        if (types[i] == 'i') {
            note(db, sqlite3_bind_int64(statement, i + 1, va_arg(values, int64_t)));
        } else if (types[i] == 't') {
            note(db, sqlite3_bind_text(statement, i + 1, va_arg(values, const char *), -1, NULL));
        } else {
            const struct packed *packed = va_arg(values, const struct packed *);

            note(db, packed->bytes
                         ? sqlite3_bind_blob64(statement, i + 1, packed->bytes, packed->size, NULL)
                         : SQLITE_NOMEM);
        }
    }
    for (int code = SQLITE_ROW; !db->failure && code == SQLITE_ROW;) {
        note(db, code = sqlite3_step(statement));
        if (code == SQLITE_ROW && take)
            take(arg, statement);
    }
    sqlite3_finalize(statement);
}

static void ask(struct database *db, void (*take)(void *arg, sqlite3_stmt *row), void *arg,
                const char *sql, ...)
{
    va_list none;

    va_start(none, sql);
    run_statement(db, take, arg, sql, "", none);
    va_end(none);
}

void database_take_integer(void *arg, sqlite3_stmt *row)
{
    *(int64_t *)arg = sqlite3_column_int64(row, 0);
}

struct packed database_packed(sqlite3_stmt *row, int column)
{
    const void *bytes = sqlite3_column_blob(row, column);

    return packed_copy(bytes, (size_t)sqlite3_column_bytes(row, column));
}

void database_take_packed(void *arg, sqlite3_stmt *row)
{
    packed_free(arg);
    *(struct packed *)arg = database_packed(row, 0);
}

static void connect_to(struct database *db, const char *path)
{
    /* SQLite would let everybody read a new file. */
    int made = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, FILE_MODE);

    if (made >= 0)
        close(made);
    note(db, sqlite3_open_v2(path, &db->handle, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL));
    if (db->failure) {
        sqlite3_close(db->handle);
        db->handle = NULL;
        return;
    }
    sqlite3_busy_timeout(db->handle, BUSY_MILLISECONDS);
    sqlite3_db_config(db->handle, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
}

static void end_transaction(struct database *db)
{
    execute(db, "COMMIT");
    if (db->handle && !sqlite3_get_autocommit(db->handle))
        sqlite3_exec(db->handle, "ROLLBACK", NULL, NULL, NULL);
}

static void create_schema(struct database *db, const char *path)
{
    if (!db->handle)
        connect_to(db, path);
    execute(db, options);
    execute(db, "BEGIN IMMEDIATE");
    execute(db, schema);
    end_transaction(db);
    db->has_schema = !db->failure;
}

/* Each option but the first, which writes to the file, and lasts. */
static void apply_options(struct database *db)
{
    execute(db, strchr(options, ';') + 1);
}

static void remove_with_journal(const char *path)
{
    char journal[PATH_MAX + 16];

    snprintf(journal, sizeof(journal), "%s-journal", path);
    unlink(journal);
    unlink(path);
}

/* Copies what can be read into a new file, which then takes the old one's name. The old file is
 * linked to a second name first, so that a kill at any moment leaves one of them in place. */
static void rebuild(struct database *db)
{
    char fresh_path[PATH_MAX + 8], kept[PATH_MAX + 32], journal[PATH_MAX + 16];
    struct database fresh = {0};

    snprintf(fresh_path, sizeof(fresh_path), "%s.new", db->path);
    snprintf(kept, sizeof(kept), "%s.damaged-%lld", db->path, (long long)time(NULL));
    snprintf(journal, sizeof(journal), "%s-journal", db->path);
    remove_with_journal(fresh_path);
    /* SQLite cannot read a deleted file while its journal is there. */
    if (access(db->path, F_OK) < 0)
        unlink(journal);
    create_schema(&fresh, fresh_path);
    execute(&fresh, "BEGIN");
    if (!fresh.failure)
        note(&fresh, salvage_rows(db->handle, fresh.handle));
    end_transaction(&fresh);
    sqlite3_close(fresh.handle);

    bool is_kept = !fresh.failure && link(db->path, kept) == 0;
    if (!fresh.failure)
        unlink(journal);
    if (!fresh.failure && rename(fresh_path, db->path) == 0) {
        fprintf(
            stderr,
            "ippmeter: warning: '%s' was %s, and has been rebuilt from what could be read%s%s\n",
            db->path, is_kept ? "damaged" : "lost", is_kept ? "; the old file is " : "",
            is_kept ? kept : "");
        sqlite3_close(db->handle);
        db->failure = SQLITE_OK;
        db->damaged = false;
        db->has_schema = true;
        db->repairs++;
        connect_to(db, db->path);
        apply_options(db);
    }
    remove_with_journal(fresh_path);
    db->failure = SQLITE_OK;
}

static void take_check(void *arg, sqlite3_stmt *row)
{
    const unsigned char *finding = sqlite3_column_text(row, 0);

    *(bool *)arg |= !finding || strcmp((const char *)finding, "ok") != 0;
}

int database_open(struct database *db, const char *path, struct error *err)
{
    int64_t version = 0, tables = 0;

    *db = (struct database){.lock = PTHREAD_MUTEX_INITIALIZER};
    snprintf(db->path, sizeof(db->path), "%s", path);
    connect_to(db, path);
    if (!db->handle && access(path, F_OK) < 0) /* the disk has no room for an empty file */
        db->failure = SQLITE_OK;
    else
        ask(db, database_take_integer, &version, "PRAGMA user_version");
    if (version > DATABASE_VERSION)
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.400s' is of state version %lld, which a later ippmeter wrote; install "
                         "that, or name another --state-dir",
                         path, (long long)version);
    if (db->handle) {
        apply_options(db);
        ask(db, database_take_integer, &tables, "SELECT count(*) FROM sqlite_schema");
        ask(db, take_check, &db->damaged, "PRAGMA quick_check(1)");
    }
    db->has_schema = tables > 0 || db->damaged;
    db->damaged |= db->failure == SQLITE_ERROR; /* a header that names no known format */
    if (db->damaged)
        rebuild(db);
    return outcome(db, "read", err);
}

void database_close(struct database *db)
{
    sqlite3_close(db->handle);
    db->handle = NULL;
}

void database_begin(struct database *db)
{
    pthread_mutex_lock(&db->lock);
    if (!db->has_schema)
        create_schema(db, db->path);
    execute(db, "BEGIN IMMEDIATE");
}

void database_run(struct database *db, const char *sql, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    run_statement(db, NULL, NULL, sql, types, values);
    va_end(values);
}

int database_commit(struct database *db, struct error *err)
{
    end_transaction(db);

    int status = outcome(db, "write to", err);
    pthread_mutex_unlock(&db->lock);
    return status;
}

int database_query(struct database *db, void (*take)(void *arg, sqlite3_stmt *row), void *arg,
                   struct error *err, const char *sql, const char *types, ...)
{
    va_list values;

    pthread_mutex_lock(&db->lock);
    va_start(values, types);
    if (db->has_schema)
        run_statement(db, take, arg, sql, types, values);
    va_end(values);

    int status = outcome(db, "read", err);
    pthread_mutex_unlock(&db->lock);
    return status;
}

static void give_back_pages(struct database *db)
{
    int64_t pages = 0;

    ask(db, database_take_integer, &pages, "PRAGMA freelist_count");
    if (pages <= SPARE_PAGES)
        return;
    execute(db, "PRAGMA incremental_vacuum(4096)");
    if (!db->failure)
        return;
    /* Each page that moves needs room in the journal. */
    db->failure = SQLITE_OK;
    execute(db, "PRAGMA incremental_vacuum(4)");
}

void database_tend(struct database *db)
{
    int moved = 0;

    pthread_mutex_lock(&db->lock);
    if (db->handle)
        sqlite3_file_control(db->handle, "main", SQLITE_FCNTL_HAS_MOVED, &moved);
    if (db->damaged || moved)
        rebuild(db);
    else if (db->has_schema)
        give_back_pages(db);
    db->failure = SQLITE_OK;
    pthread_mutex_unlock(&db->lock);
}
