/* Reads the host's /sys and /proc, or a copy of them under $IPPMETER_SYSROOT. Every path is a
 * printf format for an absolute path. What cannot be read comes back empty. */
#pragma once

#include <glob.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>

#include "base/nanos.h"

#define SYSFS_PATH(index) __attribute__((format(printf, index, (index) + 1)))

/* Whether a copy is being read, of which the running kernel knows nothing. */
bool sysfs_is_copy(void);

FILE *sysfs_open(const char *path, ...) SYSFS_PATH(1);
bool sysfs_accessible(int mode, const char *path, ...) SYSFS_PATH(2);
/* The first line. */
struct short_text sysfs_text(const char *path, ...) SYSFS_PATH(1);
long sysfs_number(long fallback, const char *path, ...) SYSFS_PATH(2);
/* The last part of a link's target. */
struct short_text sysfs_link(const char *path, ...) SYSFS_PATH(1);
cpu_set_t sysfs_cpus(const char *path, ...) SYSFS_PATH(1);

/* What matches a shell pattern, sorted. Take basename() of each, and call globfree(). */
glob_t sysfs_list(const char *pattern, ...) SYSFS_PATH(1);

/* Whether word stands in the first line that starts with key, as in /proc/cpuinfo. */
bool sysfs_line_has(const char *path, const char *key, const char *word);

/* Lists such as "2-5,8". */
bool cpu_list_parse(const char *text, cpu_set_t *cpus);
struct cpu_list {
    char text[256];
};
struct cpu_list cpu_list_text(const cpu_set_t *cpus);
