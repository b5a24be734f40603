/* A set of sequence numbers: a bitmap that holds only the words that have had a member. */
#pragma once

#include "metrics/seq/ranges.h"

struct seqset {
    struct ranges words;
    uint64_t end; /* above every member */
};

void seqset_init(struct seqset *set, bool *out_of_memory);
void seqset_free(struct seqset *set);

/* False if it was a member already. */
bool seqset_add(struct seqset *set, uint64_t seq);
/* False if it was not a member. */
bool seqset_remove(struct seqset *set, uint64_t seq);
bool seqset_has(const struct seqset *set, uint64_t seq);

/* Of the count numbers from seq, how many leading ones are known to be all members or all
 * non-members; at least one. */
uint64_t seqset_same_count(const struct seqset *set, uint64_t seq, uint64_t count);

/* Frees memory: numbers below seq will not be asked about again. */
void seqset_drop_below(struct seqset *set, uint64_t seq);
