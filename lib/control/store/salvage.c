#include "control/store/salvage.h"

#include <stdint.h>
#include <stdio.h>

/* A damaged page hides a range of row IDs of unknown length. After this many in a row that cannot
 * be read, the search takes steps of twice the length. */
#define TRIES_AT_EACH_STEP 256

static int copy_row(sqlite3_stmt *row, sqlite3_stmt *insert)
{
    for (int i = 1; i < sqlite3_column_count(row); i++)
        sqlite3_bind_value(insert, i, sqlite3_column_value(row, i));
    sqlite3_step(insert);

    int code = sqlite3_reset(insert) & 0xff;
    return code == SQLITE_CONSTRAINT || code == SQLITE_MISMATCH ? SQLITE_OK : code;
}

static int copy_rows(sqlite3_stmt *select, sqlite3_stmt *insert)
{
    int64_t next = 0;

    for (unsigned misses = 0; misses < 32 * TRIES_AT_EACH_STEP; misses++) {
        int code;

        sqlite3_bind_int64(select, 1, next);
        while ((code = sqlite3_step(select)) == SQLITE_ROW) {
            int64_t id = sqlite3_column_int64(select, 0);

            if (id < next || id > INT64_MAX / 2)
                break;
            if ((code = copy_row(select, insert)) != SQLITE_OK)
                return code;
            next = id + 1;
            misses = 0;
        }
        sqlite3_reset(select);
        if (code == SQLITE_DONE)
            break;
        next += (int64_t)1 << misses / TRIES_AT_EACH_STEP;
    }
    return SQLITE_OK;
}

static int copy_table(sqlite3 *from, sqlite3 *to, const char *table, int columns)
{
    sqlite3_stmt *select = NULL, *insert = NULL;
    char sql[128];

    snprintf(sql, sizeof(sql), "INSERT OR IGNORE INTO %s VALUES (?%.*s)", table, 2 * (columns - 1),
             ",?,?,?,?,?,?,?,?,?");
    int code = sqlite3_prepare_v2(to, sql, -1, &insert, NULL);

    snprintf(sql, sizeof(sql), "SELECT rowid, * FROM %s WHERE rowid >= ? ORDER BY rowid", table);
    if (code == SQLITE_OK && sqlite3_prepare_v2(from, sql, -1, &select, NULL) == SQLITE_OK)
        code = copy_rows(select, insert);
    sqlite3_finalize(select);
    sqlite3_finalize(insert);
    return code;
}

int salvage_rows(sqlite3 *from, sqlite3 *to)
{
    sqlite3_stmt *tables = NULL;

    if (!from)
        return SQLITE_OK;
    /* With this, SQLite reads a file that is shorter than its header says. */
    sqlite3_exec(from, "PRAGMA writable_schema = ON", NULL, NULL, NULL);

    int code = sqlite3_prepare_v2(
        to, "SELECT name, ncol FROM pragma_table_list WHERE name NOT LIKE 'sqlite%'", -1, &tables,
        NULL);
    while (code == SQLITE_OK && sqlite3_step(tables) == SQLITE_ROW)
        code = copy_table(from, to, (const char *)sqlite3_column_text(tables, 0),
                          sqlite3_column_int(tables, 1));
    sqlite3_finalize(tables);
    return code;
}
