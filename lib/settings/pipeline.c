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

#define SUFFIX ".json"

json_t *pipeline_parse(const char *text, size_t size, const char *origin, struct error *err)
{
    size_t mark = size >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    json_error_t problem;
    json_t *pipeline = json_loadb(text + mark, size - mark, JSON_REJECT_DUPLICATES, &problem);

    if (!pipeline) {
        error_set(err, STATUS_BAD_INPUT, "%.400s:%d: %s; %s", origin, problem.line, problem.text,
                  json_error_code(&problem) == json_error_duplicate_key
                      ? "give each setting once"
                      : "a pipeline is a JSON object in UTF-8");
    } else if (json_object_get(pipeline, "format") && json_object_get(pipeline, "settings")) {
        error_set(err, STATUS_BAD_INPUT,
                  "%.400s is a result, not a pipeline; to repeat its test, run its \"settings\"",
                  origin);
        json_decref(pipeline);
        return NULL;
    }
    return pipeline;
}

static json_t *read_stream(FILE *file, const char *origin, struct error *err)
{
    char *text = malloc(PIPELINE_MAX_BYTES + 1);
    json_t *pipeline = NULL;

    if (!text) {
        error_no_memory(err);
        return NULL;
    }

    size_t size = fread(text, 1, PIPELINE_MAX_BYTES + 1, file);
    if (ferror(file))
        error_set(err, STATUS_BAD_INPUT, "cannot read '%.400s': %s", origin, strerror(errno));
    else if (size > PIPELINE_MAX_BYTES)
        error_set(err, STATUS_BAD_INPUT, "'%.400s' is above the limit for a pipeline, 1 MiB",
                  origin);
    else
        pipeline = pipeline_parse(text, size, origin, err);
    free(text);
    return pipeline;
}

static json_t *read_file(const char *path, struct error *err)
{
    FILE *file = fopen(path, "re");

    if (!file) {
        error_set(err, STATUS_BAD_INPUT, "cannot read '%.400s': %s", path, strerror(errno));
        return NULL;
    }

    json_t *pipeline = read_stream(file, path, err);
    fclose(file);
    return pipeline;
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

json_t *pipeline_load(const char *name, struct error *err)
{
    char folder[PATH_MAX], path[PATH_MAX], shipped[400];

    if (strcmp(name, "-") == 0)
        return read_stream(stdin, "standard input", err);
    if (strchr(name, '/') || is_file(name))
        return read_file(name, err);
    if (datadir_find("pipelines", folder, sizeof(folder), err) == 0) {
        snprintf(path, sizeof(path), "%s/%s" SUFFIX, folder, name);
        if (is_file(path))
            return read_file(path, err);
    }
    pipeline_list_shipped(shipped, sizeof(shipped));
    error_set(err, STATUS_BAD_INPUT,
              "there is no pipeline file '%.200s', and no shipped pipeline of that name "
              "(shipped: %s)",
              name, shipped);
    return NULL;
}
