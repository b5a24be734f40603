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

/* A link could lead to any file of the host. */
static void hand_over_file(int folder, const char *name, uid_t uid, gid_t gid)
{
    int fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;

    if (fd < 0)
        return;
    if (fstat(fd, &status) == 0 &&
        (S_ISDIR(status.st_mode) || (S_ISREG(status.st_mode) && status.st_nlink == 1)) &&
        fchown(fd, uid, gid) < 0)
        fprintf(stderr, "ippmeter: warning: cannot give '%s' to --user: %s\n", name,
                strerror(errno));
    close(fd);
}

static void hand_over_folder(int parent, const char *name, uid_t uid, gid_t gid)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);

    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (strcmp(entry->d_name, "..") != 0)
            hand_over_file(fd, entry->d_name, uid, gid);
    closedir(folder);
}

void store_hand_over(const struct store *store, uid_t uid, gid_t gid)
{
    struct stat status;

    /* A folder such as /tmp is everybody's. */
    if (fstat(store->lock, &status) == 0 && !(status.st_mode & S_IWOTH))
        hand_over_file(store->lock, ".", uid, gid);
    hand_over_file(store->lock, DATABASE_NAME, uid, gid);
    hand_over_file(store->lock, DATABASE_NAME "-journal", uid, gid);
    hand_over_file(store->lock, "last-id", uid, gid);
    hand_over_folder(store->lock, "runs", uid, gid);
    hand_over_folder(store->lock, "calibrations", uid, gid);
}

int store_open_database(struct store *store, struct error *err)
{
    if (faccessat(AT_FDCWD, store->folder, W_OK | X_OK, AT_EACCESS) < 0)
        return error_set(
            err, STATUS_BAD_INPUT,
            "cannot keep state in '%.400s': %s; name a --state-dir that --user can reach",
            store->folder, strerror(errno));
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
