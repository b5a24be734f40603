/* The rules for a document's name, which need no database. */
#include <ctype.h>
#include <string.h>

#include "control/store/documents.h"

const char *document_kind_name(enum document_kind kind)
{
    return kind == DOCUMENT_CALIBRATION ? "calibration" : "pipeline";
}

int document_check_name(enum document_kind kind, const char *name, struct error *err)
{
    bool fit = isalnum((unsigned char)*name) && strlen(name) < STORE_NAME_SIZE;

    for (const char *at = name; *at; at++)
        fit &= isalnum((unsigned char)*at) || strchr("._-", *at);
    if (fit)
        return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "a %s goes by a name, not a file: up to %d letters, digits and '._-', "
                     "starting with a letter or digit",
                     document_kind_name(kind), STORE_NAME_SIZE - 1);
}
