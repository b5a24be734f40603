#include "control/store/store.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define UNFINISHED ".part"
#define FOLDER_MODE 0750
#define FILE_MODE 0640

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

static void remove_unfinished(const struct store *store, const char *folder)
{
    json_t *names = store_list(store, folder, UNFINISHED);

    for (size_t i = 0; i < json_array_size(names); i++)
        unlink(store_path(store, "%s/%s" UNFINISHED, folder,
                          json_string_value(json_array_get(names, i)))
                   .text);
    json_decref(names);
}

int store_open(struct store *store, const char *folder, struct error *err)
{
    store->lock = -1;
    if ((size_t)snprintf(store->folder, sizeof(store->folder), "%s", folder) >=
        sizeof(store->folder))
        return error_set(err, STATUS_BAD_INPUT, "the path of the state directory is too long");
    if (make_folders(store_path(store, "runs/")) < 0 ||
        make_folders(store_path(store, "calibrations/")) < 0 ||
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
    remove_unfinished(store, "runs");
    remove_unfinished(store, "calibrations");
    return 0;
}

void store_close(struct store *store)
{
    if (store->lock >= 0)
        close(store->lock);
    store->lock = -1;
}

/* Returns 0 or an errno. */
static int write_durably(const char *path, const char *text, size_t size)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, FILE_MODE);
    int failure = fd < 0 ? errno : 0;

    while (!failure && size > 0) {
        ssize_t written = write(fd, text, size);

        if (written < 0) {
            failure = errno == EINTR ? 0 : errno;
            continue;
        }
        text += written;
        size -= (size_t)written;
    }
    if (!failure && fsync(fd) < 0)
        failure = errno;
    if (fd >= 0)
        close(fd);
    return failure;
}

/* base/output_file.h will not do: where it cannot make a temporary file, it writes in place. */
int store_write(const char *path, const char *text, size_t size, struct error *err)
{
    char unfinished[PATH_MAX + sizeof(UNFINISHED)];

    snprintf(unfinished, sizeof(unfinished), "%s" UNFINISHED, path);

    int failure = write_durably(unfinished, text, size);
    if (failure || rename(unfinished, path) < 0) {
        error_set(err, STATUS_CANNOT_MEASURE, "cannot write to the state directory: %s",
                  strerror(failure ? failure : errno));
        unlink(unfinished);
        return -1;
    }

    /* The new name survives a power cut only once its folder is synced. */
    int folder = open(dirname(unfinished), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder >= 0) {
        fsync(folder);
        close(folder);
    }
    return 0;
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

int store_calibration_path(const struct store *store, const char *name, struct store_path *path,
                           struct error *err)
{
    bool fit = isalnum((unsigned char)*name) && strlen(name) < STORE_NAME_SIZE;

    for (const char *at = name; *at; at++)
        fit &= isalnum((unsigned char)*at) || strchr("._-", *at);
    if (!fit)
        return error_set(err, STATUS_BAD_INPUT,
                         "a calibration goes by a name, not a file: up to %d letters, digits and "
                         "'._-', starting with a letter or digit",
                         STORE_NAME_SIZE - 1);
    *path = store_path(store, "calibrations/%s.json", name);
    return 0;
}
