/* A table of singletons has only packets. If the tester itself was at fault in its run, the table
 * gets a companion file that says so, or `analyze` would charge those faults to the path. */
#pragma once

#include "result/trial_result.h"

#define TABLE_FAULTS_SUFFIX ".faults.json"

/* Removes the companion of an earlier table at this path. */
void table_faults_remove(const char *table);

/* Writes one if the result shows a fault. document is the result as JSON. */
int table_faults_write(const char *table, const struct trial_result *result, const json_t *document,
                       struct error *err);

/* Adds what the table's companion records, if it has one, to the context of its analysis. */
int table_faults_read(const char *table, json_t *context, struct warnings *warnings,
                      struct error *err);
