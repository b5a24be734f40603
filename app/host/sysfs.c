#include "sysfs.h"

#include <ctype.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Declares `name` as the full path from the calling function's format and its arguments. */
#define FULL_PATH(name, format)                                                                    \
    char name[PATH_MAX];                                                                           \
    va_list arguments;                                                                             \
    va_start(arguments, format);                                                                   \
    build_path(name, format, arguments);                                                           \
    va_end(arguments)

static const char *root(void)
{
    const char *folder = secure_getenv("IPPMETER_SYSROOT");

    return folder ? folder : "";
}

__attribute__((format(printf, 2, 0))) static void build_path(char *full, const char *format,
                                                             va_list arguments)
{
    char path[PATH_MAX];

    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): FULL_PATH starts the list */
    vsnprintf(path, sizeof path, format, arguments);
    snprintf(full, PATH_MAX, "%s%s", root(), path);
}

static void read_line(const char *path, char *line, int size)
{
    FILE *file = fopen(path, "re");

    if (!file || !fgets(line, size, file))
        line[0] = '\0';
    line[strcspn(line, "\n")] = '\0';
    if (file)
        fclose(file);
}

bool sysfs_is_copy(void)
{
    return root()[0] != '\0';
}

FILE *sysfs_open(const char *path, ...)
{
    FULL_PATH(full, path);
    return fopen(full, "re");
}

bool sysfs_accessible(int mode, const char *path, ...)
{
    FULL_PATH(full, path);
    return access(full, mode) == 0;
}

struct short_text sysfs_text(const char *path, ...)
{
    FULL_PATH(full, path);
    struct short_text line;

    read_line(full, line.text, sizeof line.text);
    return line;
}

long sysfs_number(long fallback, const char *path, ...)
{
    FULL_PATH(full, path);
    char line[32], *end;

    read_line(full, line, sizeof line);
    long number = strtol(line, &end, 0);

    return end == line ? fallback : number;
}

struct short_text sysfs_link(const char *path, ...)
{
    FULL_PATH(full, path);
    struct short_text name = {""};
    char target[PATH_MAX] = "";

    if (readlink(full, target, sizeof target - 1) > 0)
        snprintf(name.text, sizeof name.text, "%s", basename(target));
    return name;
}

cpu_set_t sysfs_cpus(const char *path, ...)
{
    FULL_PATH(full, path);
    char line[4096];
    cpu_set_t cpus;

    read_line(full, line, sizeof line);
    if (!cpu_list_parse(line, &cpus))
        CPU_ZERO(&cpus);
    return cpus;
}

glob_t sysfs_list(const char *pattern, ...)
{
    FULL_PATH(full, pattern);
    glob_t found = {0};

    glob(full, 0, NULL, &found);
    return found;
}

bool sysfs_line_has(const char *path, const char *key, const char *word)
{
    FILE *file = sysfs_open("%s", path);
    char *line = NULL;
    size_t size = 0;
    bool found = false;

    while (file && getline(&line, &size, file) > 0) {
        if (strncmp(line, key, strlen(key)) != 0)
            continue;
        for (char *rest = line; rest && !found;)
            found = strcmp(strsep(&rest, " \t\n"), word) == 0;
        break;
    }
    free(line);
    if (file)
        fclose(file);
    return found;
}

bool cpu_list_parse(const char *text, cpu_set_t *cpus)
{
    CPU_ZERO(cpus);
    while (isdigit((unsigned char)*text)) {
        char *end;
        unsigned long first = strtoul(text, &end, 10), last = first;

        if (*end == '-' && isdigit((unsigned char)end[1]))
            last = strtoul(end + 1, &end, 10);
        if (last < first || last >= CPU_SETSIZE)
            return false;
        for (; first <= last; first++)
            CPU_SET(first, cpus);
        if (*end != ',')
            return *end == '\0';
        text = end + 1;
    }
    return false;
}

struct cpu_list cpu_list_text(const cpu_set_t *cpus)
{
    struct cpu_list list = {""};
    size_t used = 0;

    for (int cpu = 0; cpu < CPU_SETSIZE && used < sizeof list.text; cpu++) {
        bool follows = cpu > 0 && CPU_ISSET(cpu - 1, cpus);

        if (!CPU_ISSET(cpu, cpus) || (follows && CPU_ISSET(cpu + 1, cpus)))
            continue;
        const char *separator = follows ? "-" : ",";

        used +=
            snprintf(list.text + used, sizeof list.text - used, "%s%d", used ? separator : "", cpu);
    }
    return list;
}
