/* Packet duplication (RFC 5560). */
#pragma once

#include "metrics/sample.h"
#include "metrics/seq/seqset.h"

/* Counts one extra copy of packet seq. `replicated` holds the packets that have had one before.
 * RFC 5560 2.4 counts only copies that come within Tmax, of packets that were not lost. */
void duplicates_count(struct sample *sample, uint32_t interval, struct seqset *replicated,
                      uint64_t seq);

struct duplication_figures duplicates_figures(const struct counts *counts);
