/* Reads what is left of a damaged database. */
#pragma once

#include <sqlite3.h>

/* Copies every row that can be read into the table of that name in `to`. `from` may be NULL.
 * Returns an SQLite result code, which is a failure only if `to` could not be written. */
int salvage_rows(sqlite3 *from, sqlite3 *to);
