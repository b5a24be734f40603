#include "base/datadir.h"

#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static bool holds(const char *prefix, const char *folder, char *path, size_t size)
{
    struct stat status;

    return (size_t)snprintf(path, size, "%s/" IPPMETER_DATA_DIR "/%s", prefix, folder) < size &&
           stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

int datadir_find(const char *folder, char *path, size_t size, struct error *err)
{
    char parent[PATH_MAX];

    if (!realpath("/proc/self/exe", parent))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "cannot find the program's own file: %s; is /proc mounted?",
                         strerror(errno));

    /* The nearest folder above the program that has the data: its prefix or its build folder. */
    for (char *slash = strrchr(parent, '/'); slash; slash = strrchr(parent, '/')) {
        *slash = '\0';
        if (holds(parent, folder, path, size))
            return 0;
    }
    return error_set(err, STATUS_CANNOT_MEASURE,
                     "cannot find " IPPMETER_DATA_DIR "/%s under the program's prefix; install "
                     "with 'meson install', or run the program from its build folder",
                     folder);
}
