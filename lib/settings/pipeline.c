#include "settings/pipeline.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/datadir.h"
#include "base/decode.h"
#include "settings/plain_json.h"

#define SUFFIX ".json"

static int parse(const char *text, const char *origin, struct pipeline_file *file,
                 struct error *err)
{
    json_error_t problem;
    unsigned line;
    char *plain = plain_json(text, file->lines, &line, err);

    if (!plain)
        return error_prefix(err, "%.300s:%u", origin, line);
    file->pipeline = json_loads(plain, JSON_REJECT_DUPLICATES, &problem);
    free(plain);
    if (!file->pipeline)
        return error_set(err, STATUS_BAD_INPUT, "%.300s:%d: %s; a pipeline is a JSON object",
                         origin, problem.line, problem.text);
    if (json_object_get(file->pipeline, "format") && json_object_get(file->pipeline, "settings"))
        return error_set(err, STATUS_BAD_INPUT,
                         "%.300s is a result, not a pipeline; to repeat its test, run its "
                         "\"settings\"",
                         origin);
    json_object_del(file->pipeline, "$schema"); /* for editors */
    return 0;
}

static int read_stream(FILE *in, const char *origin, struct pipeline_file *file, struct error *err)
{
    char *text = decode_whole(in, PIPELINE_MAX_BYTES, &file->encoding_guessed, err);

    if (!text)
        return error_prefix(err, "%.300s", origin);
    file->lines = json_object();

    int status = parse(text, origin, file, err);
    free(text);
    if (status < 0)
        pipeline_file_free(file);
    return status;
}

/* Takes over `in`, which may be the NULL of an opening that failed. */
static int read_opened(FILE *in, const char *origin, struct pipeline_file *file, struct error *err)
{
    if (!in)
        return error_set(err, STATUS_BAD_INPUT, "cannot read '%.400s': %s", origin,
                         strerror(errno));

    int status = read_stream(in, origin, file, err);
    fclose(in);
    return status;
}

json_t *pipeline_parse(const char *text, size_t size, const char *origin, struct error *err)
{
    struct pipeline_file file = {0};

    read_opened(fmemopen((void *)text, size, "r"), origin, &file, err);
    json_decref(file.lines);
    return file.pipeline;
}

static int is_pipeline(const struct dirent *entry)
{
    const char *dot = strrchr(entry->d_name, '.');

    return dot && strcmp(dot, SUFFIX) == 0;
}

void pipeline_list_shipped(char *names, size_t size)
{
    struct dirent **entries = NULL;
    char folder[PATH_MAX];
    struct error ignored;
    int count = 0;

    if (datadir_find("pipelines", folder, sizeof(folder), &ignored) == 0)
        count = scandir(folder, &entries, is_pipeline, alphasort);
    snprintf(names, size, "%s", count > 0 ? "" : "none found");
    for (int i = 0; i < count; i++) {
        const char *file = entries[i]->d_name;
        size_t used = strlen(names);

        snprintf(names + used, size - used, "%s%.*s", used ? ", " : "",
                 (int)(strlen(file) - strlen(SUFFIX)), file);
        free(entries[i]);
    }
    free((void *)entries);
}

static bool is_file(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && !S_ISDIR(status.st_mode);
}

static bool find_shipped(const char *name, char *path, size_t size)
{
    char folder[PATH_MAX];
    struct error ignored;

    if (datadir_find("pipelines", folder, sizeof(folder), &ignored) < 0)
        return false;
    snprintf(path, size, "%s/%s" SUFFIX, folder, name);
    return is_file(path);
}

bool pipeline_exists(const char *name)
{
    char path[PATH_MAX];

    return strcmp(name, "-") == 0 || is_file(name) || find_shipped(name, path, sizeof(path));
}

int pipeline_file_read(const char *name, struct pipeline_file *file, struct error *err)
{
    char path[PATH_MAX], shipped[400];

    *file = (struct pipeline_file){0};
    if (strcmp(name, "-") == 0)
        return read_stream(stdin, "standard input", file, err);
    if (strchr(name, '/') || is_file(name))
        return read_opened(fopen(name, "re"), name, file, err);
    if (find_shipped(name, path, sizeof(path)))
        return read_opened(fopen(path, "re"), path, file, err);
    pipeline_list_shipped(shipped, sizeof(shipped));
    return error_set(err, STATUS_BAD_INPUT,
                     "there is no pipeline file '%.200s', and no shipped pipeline of that name "
                     "(shipped: %s)",
                     name, shipped);
}

void pipeline_file_free(struct pipeline_file *file)
{
    json_decref(file->pipeline);
    json_decref(file->lines);
    *file = (struct pipeline_file){0};
}

json_t *pipeline_load(const char *name, struct error *err)
{
    struct pipeline_file file;

    pipeline_file_read(name, &file, err);
    json_decref(file.lines);
    return file.pipeline;
}
