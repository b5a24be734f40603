/* Finds the data that ships with the program, in a checkout or under any install prefix. */
#pragma once

#include <stddef.h>

#include "base/error.h"

/* Writes the path of a shipped folder: "pipelines" or "drivers-config". */
int datadir_find(const char *folder, char *path, size_t size, struct error *err);
