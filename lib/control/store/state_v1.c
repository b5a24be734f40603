#include "control/store/state_v1.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/run/run.h"
#include "result/json.h"

#define RECORD "runs/%s.run"
#define RESULT "runs/%s.json"
#define JOURNAL "runs/%" PRId64 "-%" PRId64 ".journal"
#define JOURNAL_FORMAT "ippmeter-journal/1"
#define LAST_ID "last-id"

bool state_v1_exists(const struct store *store)
{
    return access(store_path(store, "runs").text, F_OK) == 0 ||
           access(store_path(store, LAST_ID).text, F_OK) == 0;
}

static int64_t highest_id(const struct store *store, const char *suffix, int64_t highest)
{
    json_t *names = store_list(store, "runs", suffix), *name;
    size_t i;

    json_array_foreach (names, i, name)
        if (run_number(json_string_value(name)) > highest)
            highest = run_number(json_string_value(name));
    json_decref(names);
    return highest;
}

int64_t state_v1_last_id(const struct store *store)
{
    char *text = store_read(store_path(store, LAST_ID).text);

    if (text)
        text[strcspn(text, "\r\n")] = '\0';

    int64_t last = highest_id(store, ".run", highest_id(store, ".json", run_number(text)));
    free(text);
    return last;
}

json_t *state_v1_records(const struct store *store, struct warnings *warnings)
{
    json_t *ids = store_list(store, "runs", ".run"), *records = json_array(), *id;
    size_t i;

    json_array_foreach (ids, i, id) {
        struct store_path path = store_path(store, RECORD, json_string_value(id));
        json_t *record = json_load_file(path.text, 0, NULL);

        if (run_is_record_of(record, run_number(json_string_value(id))))
            json_array_append(records, record);
        else
            warnings_add(warnings, "'%s' is no " RUN_FORMAT " record, so it is left alone",
                         path.text);
        json_decref(record);
    }
    json_decref(ids);
    return records;
}

char *state_v1_result(const struct store *store, const char *id)
{
    char *text = store_read(store_path(store, RESULT, id).text);
    json_t *result = text ? json_loads(text, 0, NULL) : NULL;

    if (text && !result) {
        free(text);
        errno = EBADMSG;
        return NULL;
    }
    json_decref(result);
    return text;
}

bool state_v1_has_journal(const struct store *store, struct round_key key)
{
    return access(store_path(store, JOURNAL, key.run, key.round).text, F_OK) == 0;
}

void state_v1_read_journal(const struct store *store, struct round_key key,
                           void (*take)(void *arg, const json_t *line), void *arg)
{
    FILE *in = fopen(store_path(store, JOURNAL, key.run, key.round).text, "re");
    char *text = NULL;
    size_t size = 0;

    if (!in)
        return;
    /* The first line names the format, and a kill may have cut the last one short. */
    for (bool known = false; getline(&text, &size, in) > 0;) {
        json_t *line = json_loads(text, 0, NULL);

        if (known && line)
            take(arg, line);
        known |= json_text_is(line, "format", JOURNAL_FORMAT);
        json_decref(line);
    }
    free(text);
    fclose(in);
}

void state_v1_remove_record(const struct store *store, const char *id)
{
    unlink(store_path(store, RECORD, id).text);
}

void state_v1_remove_result(const struct store *store, const char *id)
{
    unlink(store_path(store, RESULT, id).text);
}

static void remove_all(const struct store *store, const char *folder, const char *suffix)
{
    json_t *names = store_list(store, folder, suffix), *name;
    size_t i;

    json_array_foreach (names, i, name)
        unlink(store_path(store, "%s/%s%s", folder, json_string_value(name), suffix).text);
    json_decref(names);
}

void state_v1_remove_rest(const struct store *store)
{
    remove_all(store, "runs", ".journal");
    remove_all(store, "runs", ".part");
    remove_all(store, "calibrations", ".part");
    unlink(store_path(store, LAST_ID).text);
    rmdir(store_path(store, "runs").text);
}
