#include "metrics/duplication/duplicates.h"

void duplicates_count(struct sample *sample, uint32_t interval, struct seqset *replicated,
                      uint64_t seq)
{
    struct counts *counts = sample_counts(sample, interval);

    counts->duplicates++;
    counts->replicated += seqset_add(replicated, seq);
}

struct duplication_figures duplicates_figures(const struct counts *counts)
{
    return (struct duplication_figures){
        .duplicates = counts->duplicates,
        .replicated = counts->replicated,
        .fraction = ratio_of(counts->duplicates, counts_received(counts)),
        .replicated_rate = ratio_of(counts->replicated, counts_received(counts)),
    };
}
