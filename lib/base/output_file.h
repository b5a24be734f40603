/* A file that is known to be writable before the work starts, and whose old content stays until
 * the new is whole. Devices, FIFOs and /dev/stdout are written in place. */
#pragma once

#include <stdio.h>

#include "base/error.h"

struct output_file;

/* Checks that path can be written. Leaves nothing on disk, so a kill leaves no litter. */
struct output_file *output_file_open(const char *path, struct error *err);

/* The stream to write to, made at the first call. It belongs to the file. */
FILE *output_file_stream(struct output_file *file, struct error *err);

/* Puts what was written in the place of the old file, or reports any write that failed. */
int output_file_commit(struct output_file *file, struct error *err);

/* Frees the file, and discards what was not committed. Takes NULL. */
void output_file_close(struct output_file *file);
