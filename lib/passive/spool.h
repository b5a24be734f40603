/* Keeps finished connections in a nameless temporary file, each at the place of its number, so
 * that they come back in the order of their first packets and take no memory meanwhile. */
#pragma once

#include "base/error.h"
#include "passive/observation.h"

struct spool {
    int fd;
    int write_errno; /* of the first write that failed, or 0 */
    const char *folder;
};

/* In $TMPDIR, or /tmp. */
int spool_open(struct spool *spool, struct error *err);
void spool_close(struct spool *spool);

/* Fits observer_config.finished. spool_check() tells whether every write went well. */
void spool_write(void *spool, const struct observation *observation);
int spool_check(const struct spool *spool, struct error *err);

int spool_read(const struct spool *spool, uint64_t number, struct observation *observation,
               struct error *err);
