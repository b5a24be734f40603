#include "control/store/documents.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "result/result.h"

#define MOST_FILE_BYTES (128U << 20)

/* Where an operator may have copied it. Empty if there is no such place. */
static struct store_path file_of(const struct store *store, enum document_kind kind,
                                 const char *name)
{
    struct error ignored;

    if (kind != DOCUMENT_CALIBRATION || document_check_name(kind, name, &ignored) < 0)
        return (struct store_path){""};
    return store_path(store, "calibrations/%s.json", name);
}

static json_t *read_file(const char *path, struct error *err)
{
    FILE *in = fopen(path, "re");

    if (!in) {
        error_set(err, STATUS_BAD_INPUT, "its file cannot be read");
        return NULL;
    }

    json_t *document = result_read(in, MOST_FILE_BYTES, "calibrate", err);
    fclose(in);
    return document;
}

static int write_row(struct store *store, enum document_kind kind, const char *name,
                     const json_t *document, struct error *err)
{
    struct packed packed = pack_json(document);

    database_begin(&store->database);
    database_run(&store->database, "REPLACE INTO documents VALUES (?, ?, ?)", "ttp",
                 document_kind_name(kind), name, &packed);

    int status = database_commit(&store->database, err);
    if (status == 0)
        unlink(file_of(store, kind, name).text);
    packed_free(&packed);
    return status;
}

bool document_exists(struct store *store, enum document_kind kind, const char *name)
{
    struct error ignored;
    int64_t found = 0;

    database_query(&store->database, database_take_integer, &found, &ignored,
                   "SELECT 1 FROM documents WHERE kind = ? AND name = ?", "tt",
                   document_kind_name(kind), name);
    return found || access(file_of(store, kind, name).text, F_OK) == 0;
}

int document_save(struct store *store, enum document_kind kind, const char *name,
                  const json_t *document, struct error *err)
{
    if (document_check_name(kind, name, err) < 0)
        return -1;

    json_t *names = documents_list(store, kind);
    size_t count = json_array_size(names);

    json_decref(names);
    if (count >= DOCUMENTS_MAX && !document_exists(store, kind, name))
        return error_set(err, STATUS_BAD_INPUT, "%d %ss are stored, which is the limit; delete one",
                         DOCUMENTS_MAX, document_kind_name(kind));
    return write_row(store, kind, name, document, err);
}

json_t *document_load(struct store *store, enum document_kind kind, const char *name,
                      struct error *err)
{
    struct store_path file = file_of(store, kind, name);
    struct packed packed = {0};
    json_t *document = read_file(file.text, err);

    if (document || access(file.text, F_OK) == 0)
        return document;
    if (database_query(&store->database, database_take_packed, &packed, err,
                       "SELECT document FROM documents WHERE kind = ? AND name = ?", "tt",
                       document_kind_name(kind), name) < 0)
        return NULL;
    if (!packed.bytes)
        error_set(err, STATUS_BAD_INPUT, "no %s is stored as '%s'", document_kind_name(kind), name);
    else if (!(document = unpack_json(&packed)))
        error_set(err, STATUS_CANNOT_MEASURE, "the %s '%s' is damaged; save it again",
                  document_kind_name(kind), name);
    packed_free(&packed);
    return document;
}

int document_remove(struct store *store, enum document_kind kind, const char *name,
                    struct error *err)
{
    unlink(file_of(store, kind, name).text);
    if (!document_exists(store, kind, name))
        return 0;
    database_begin(&store->database);
    database_run(&store->database, "DELETE FROM documents WHERE kind = ? AND name = ?", "tt",
                 document_kind_name(kind), name);
    return database_commit(&store->database, err);
}

/* Inserts the name into a sorted list that lacks it. */
static void insert_name(json_t *names, const char *name)
{
    size_t at = 0;
    int order = 1;

    while (at < json_array_size(names) &&
           (order = strverscmp(name, json_string_value(json_array_get(names, at)))) > 0)
        at++;
    if (order != 0)
        json_array_insert_new(names, at, json_string(name));
}

static void take_name(void *names, sqlite3_stmt *row)
{
    const unsigned char *name = sqlite3_column_text(row, 0);

    if (name)
        insert_name(names, (const char *)name);
}

json_t *documents_list(struct store *store, enum document_kind kind)
{
    json_t *names =
        kind == DOCUMENT_CALIBRATION ? store_list(store, "calibrations", ".json") : json_array();
    struct error ignored;

    database_query(&store->database, take_name, names, &ignored,
                   "SELECT name FROM documents WHERE kind = ?", "t", document_kind_name(kind));
    return names;
}

void documents_adopt_files(struct store *store)
{
    json_t *names = store_list(store, "calibrations", ".json"), *name;
    struct error ignored;
    size_t i;

    json_array_foreach (names, i, name) {
        const char *text = json_string_value(name);
        json_t *document = read_file(file_of(store, DOCUMENT_CALIBRATION, text).text, &ignored);

        if (document)
            write_row(store, DOCUMENT_CALIBRATION, text, document, &ignored);
        json_decref(document);
    }
    json_decref(names);
}
