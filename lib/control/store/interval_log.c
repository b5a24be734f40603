#include "control/store/interval_log.h"

#include <stdlib.h>
#include <string.h>

/* So that a reader never has much in memory at once. */
#define MOST_LINES_IN_ROW 1024

struct interval_row {
    STAILQ_ENTRY(interval_row) link;
    struct round_key key;
    nanos_t first;
    nanos_t last;
    int64_t count; /* of intervals */
    unsigned lines;
    bool opens_entry;
    FILE *out; /* while it is open */
    char *text;
    size_t size;
    struct packed packed;
};

void interval_log_init(struct interval_log *log, struct database *database)
{
    *log = (struct interval_log){.database = database};
    STAILQ_INIT(&log->waiting);
}

static bool same_round(struct round_key a, struct round_key b)
{
    return a.run == b.run && a.round == b.round;
}

static void free_row(struct interval_row *row)
{
    packed_free(&row->packed);
    free(row);
}

static void close_row(struct interval_log *log)
{
    struct interval_row *row = log->open;

    if (!row)
        return;
    log->open = NULL;
    if (fclose(row->out) == 0)
        row->packed = pack_text(row->text, row->size);
    free(row->text);
    if (!row->packed.bytes ||
        (log->waiting_bytes > INTERVAL_LOG_MAX_WAITING_BYTES && !row->opens_entry)) {
        if (log->dropped == 0)
            fprintf(stderr, "ippmeter: warning: too many intervals are waiting for the disk, so "
                            "later ones are dropped; the result will still count their packets\n");
        log->dropped += (uint64_t)row->count;
        free_row(row);
        return;
    }
    log->waiting_bytes += sizeof(*row) + row->packed.size;
    STAILQ_INSERT_TAIL(&log->waiting, row, link);
}

void interval_log_add(struct interval_log *log, struct round_key key, nanos_t start,
                      const char *line)
{
    if (log->open && (!same_round(log->open->key, key) || log->open->lines == MOST_LINES_IN_ROW))
        close_row(log);
    if (!log->open && (log->open = malloc(sizeof(*log->open)))) {
        *log->open = (struct interval_row){.key = key, .first = NANOS_NEVER};
        if (!(log->open->out = open_memstream(&log->open->text, &log->open->size))) {
            free(log->open);
            log->open = NULL;
        }
    }

    struct interval_row *row = log->open;
    if (!row || !line)
        return;
    fprintf(row->out, "%s\n", line);
    row->lines++;
    /* A row that opens an entry is in every range of time. */
    row->opens_entry |= start == NANOS_UNDEFINED;
    row->count += start != NANOS_UNDEFINED;
    row->first = row->opens_entry ? 0 : start < row->first ? start : row->first;
    row->last = row->opens_entry ? NANOS_NEVER : start > row->last ? start : row->last;
}

static void drop_first(struct interval_log *log)
{
    struct interval_row *row = STAILQ_FIRST(&log->waiting);

    STAILQ_REMOVE_HEAD(&log->waiting, link);
    log->waiting_bytes -= sizeof(*row) + row->packed.size;
    free_row(row);
}

int interval_log_flush(struct interval_log *log, struct error *err)
{
    close_row(log);
    while (!STAILQ_EMPTY(&log->waiting)) {
        unsigned count = 0;
        size_t bytes = 0;

        /* A backlog goes in small transactions, so that what room there is gets used. */
        database_begin(log->database);
        for (const struct interval_row *row = STAILQ_FIRST(&log->waiting); row && bytes < 1 << 18;
             row = STAILQ_NEXT(row, link), count++) {
            database_run(log->database, "INSERT INTO intervals VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                         "iiiiip", row->key.run, row->key.round, row->first, row->last, row->count,
                         &row->packed);
            bytes += row->packed.size;
        }
        if (database_commit(log->database, err) < 0)
            return -1;
        for (log->dropped = 0; count > 0; count--)
            drop_first(log);
    }
    return 0;
}

void interval_log_forget(struct interval_log *log, struct round_key key)
{
    STAILQ_HEAD(, interval_row) kept = STAILQ_HEAD_INITIALIZER(kept);

    close_row(log);
    for (struct interval_row *row; (row = STAILQ_FIRST(&log->waiting));) {
        if (same_round(row->key, key)) {
            drop_first(log);
        } else {
            STAILQ_REMOVE_HEAD(&log->waiting, link);
            STAILQ_INSERT_TAIL(&kept, row, link);
        }
    }
    STAILQ_CONCAT(&log->waiting, &kept);
}

void interval_log_free(struct interval_log *log)
{
    close_row(log);
    while (!STAILQ_EMPTY(&log->waiting))
        drop_first(log);
}

void interval_log_delete(struct database *database, struct round_key key)
{
    database_run(database, "DELETE FROM intervals WHERE run = ? AND round = ?", "ii", key.run,
                 key.round);
}

static void take_size(void *arg, sqlite3_stmt *row)
{
    *(struct interval_log_size *)arg =
        (struct interval_log_size){sqlite3_column_int64(row, 0), sqlite3_column_int64(row, 1)};
}

struct interval_log_size interval_log_size(struct database *database, struct round_key key)
{
    struct interval_log_size size = {0};
    struct error ignored;

    database_query(database, take_size, &size, &ignored,
                   "SELECT sum(count), sum(length(lines)) FROM intervals "
                   "WHERE run = ? AND round = ?",
                   "ii", key.run, key.round);
    return size;
}

int64_t interval_log_last_round(struct database *database, int64_t run)
{
    struct error ignored;
    int64_t round = 0;

    database_query(database, database_take_integer, &round, &ignored,
                   "SELECT max(round) FROM intervals WHERE run = ?", "i", run);
    return round;
}

struct found_row {
    int64_t id;
    struct packed lines;
};

static void take_row(void *arg, sqlite3_stmt *row)
{
    *(struct found_row *)arg =
        (struct found_row){sqlite3_column_int64(row, 0), database_packed(row, 1)};
}

json_t *interval_log_next(struct database *database, struct interval_cursor *cursor)
{
    struct found_row row = {0};
    struct error ignored;

    cursor->damaged +=
        database_query(database, take_row, &row, &ignored,
                       "SELECT id, lines FROM intervals WHERE run = ? AND round = ? AND id > ? "
                       "AND last_ns >= ? AND first_ns < ? ORDER BY id LIMIT 1",
                       "iiiii", cursor->key.run, cursor->key.round, cursor->after, cursor->from,
                       cursor->until) < 0;

    char *text = unpack_text(&row.lines), *rest = NULL;
    packed_free(&row.lines);
    if (row.id <= cursor->after) {
        free(text);
        return NULL;
    }

    json_t *lines = json_array();
    cursor->after = row.id;
    cursor->damaged += !text;
    for (char *line = text ? strtok_r(text, "\n", &rest) : NULL; line;
         line = strtok_r(NULL, "\n", &rest))
        json_array_append_new(lines, json_loads(line, 0, NULL));
    free(text);
    return lines;
}
