#include "control/store/store.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define FOLDER_MODE 0750

struct store_path store_default_folder(void)
{
    const char *state = getenv("XDG_STATE_HOME"), *home = getenv("HOME");
    struct store_path path = {STORE_SYSTEM_FOLDER};

    if (state && *state == '/')
        snprintf(path.text, sizeof(path.text), "%s/ippmeter", state);
    else if (geteuid() != 0 && home && *home)
        snprintf(path.text, sizeof(path.text), "%s/.local/state/ippmeter", home);
    return path;
}

struct store_path store_path(const struct store *store, const char *format, ...)
{
    struct store_path path;
    int used = snprintf(path.text, sizeof(path.text), "%s/", store->folder);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(path.text + used, sizeof(path.text) - used, format, arguments);
    va_end(arguments);
    return path;
}

static int make_folders(struct store_path path)
{
    for (char *slash = strchr(path.text + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (mkdir(path.text, FOLDER_MODE) < 0 && errno != EEXIST)
            return -1;
        *slash = '/';
    }
    return access(path.text, W_OK | X_OK);
}

int store_claim(struct store *store, const char *folder, struct error *err)
{
    store->lock = -1;
    if ((size_t)snprintf(store->folder, sizeof(store->folder), "%s", folder) >=
        sizeof(store->folder))
        return error_set(err, STATUS_BAD_INPUT, "the path of the state directory is too long");
    if (make_folders(store_path(store, "/")) < 0 ||
        (store->lock = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "cannot keep state in '%.400s': %s; name a folder that you can write to "
                         "with --state-dir",
                         folder, strerror(errno));
    if (flock(store->lock, LOCK_EX | LOCK_NB) < 0) {
        store_close(store);
        return error_set(err, STATUS_BAD_INPUT,
                         "another daemon keeps its state in '%.400s'; give this one its own "
                         "--state-dir",
                         folder);
    }
    return 0;
}

int store_open_database(struct store *store, struct error *err)
{
    mkdir(store_path(store, "calibrations").text, FOLDER_MODE);
    return database_open(&store->database, store_path(store, DATABASE_NAME).text, err);
}

void store_close(struct store *store)
{
    database_close(&store->database);
    if (store->lock >= 0)
        close(store->lock);
    store->lock = -1;
}

char *store_read(const char *path)
{
    FILE *in = fopen(path, "re");
    struct stat status;

    if (!in)
        return NULL;

    char *text = fstat(fileno(in), &status) == 0 ? malloc(status.st_size + 1) : NULL;
    size_t length = text ? fread(text, 1, status.st_size, in) : 0;
    int failure = !text || ferror(in) ? errno : 0;

    fclose(in);
    if (failure || !text) {
        free(text);
        errno = failure;
        return NULL;
    }
    text[length] = '\0';

    return text;
}

json_t *store_list(const struct store *store, const char *folder, const char *suffix)
{
    struct dirent **entries = NULL;
    int count = scandir(store_path(store, "%s", folder).text, &entries, NULL, versionsort);
    json_t *names = json_array();

    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        size_t length = strlen(name);

        if (length > strlen(suffix) && strcmp(name + length - strlen(suffix), suffix) == 0)
            json_array_append_new(names, json_stringn(name, length - strlen(suffix)));
        free(entries[i]);
    }
    free(entries);
    return names;
}
