/* The files that a command keeps up to date while it measures, on a thread of their own:
 * FILE.partial beside -o FILE, and the table of --series. */
#pragma once

#include "procedure/daemon_hooks.h"

struct run_files;

/* Either path may be NULL. An `output` that is no regular file gets no FILE.partial. Call it on the
 * control lcore. */
struct run_files *run_files_start(const char *output, const char *series, struct error *err);

/* step is the procedure's, or NULL. */
void run_files_open_entry(struct run_files *files, const struct opening *opening, const char *step);

/* Once the procedure has ended: brings the files up to date, and waits for that. FILE.partial is
 * written again only if there is no result. Fails if the series lacks an interval. */
int run_files_finish(struct run_files *files, bool has_result, struct error *err);

/* Removes FILE.partial if the result is saved. Takes NULL. */
void run_files_free(struct run_files *files, bool saved);
