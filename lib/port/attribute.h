/* Reads the kernel's attributes under /sys. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

/* The number in a file, decimal or with "0x"; or `fallback` if the file cannot be read. */
static inline long attribute_number(const char *path, long fallback)
{
    char line[32];
    FILE *file = fopen(path, "re");

    if (!file)
        return fallback;

    long number = fgets(line, sizeof line, file) ? strtol(line, NULL, 0) : fallback;

    fclose(file);
    return number;
}
