/* What the state directory keeps under a name: calibrations and saved pipelines. */
#pragma once

#include "control/store/store.h"

#define DOCUMENTS_MAX 256 /* of each kind */

enum document_kind { DOCUMENT_CALIBRATION, DOCUMENT_PIPELINE };

/* "calibration" or "pipeline". */
const char *document_kind_name(enum document_kind kind);

int document_check_name(enum document_kind kind, const char *name, struct error *err);

/* Replaces any of that name. */
int document_save(struct store *store, enum document_kind kind, const char *name,
                  const json_t *document, struct error *err);
bool document_exists(struct store *store, enum document_kind kind, const char *name);

/* The status is STATUS_BAD_INPUT if there is none, and else it is damaged. */
json_t *document_load(struct store *store, enum document_kind kind, const char *name,
                      struct error *err);
int document_remove(struct store *store, enum document_kind kind, const char *name,
                    struct error *err);

/* Their names, in order. */
json_t *documents_list(struct store *store, enum document_kind kind);

/* Moves the files calibrations/NAME.json into the database. One that cannot be moved yet is read
 * where it is. */
void documents_adopt_files(struct store *store);
