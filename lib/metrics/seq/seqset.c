#include "metrics/seq/seqset.h"

#define WORD_BITS 64

struct word {
    struct seq_range range;
    uint64_t bits;
};

static uint64_t bit_of(uint64_t seq)
{
    return (uint64_t)1 << (seq % WORD_BITS);
}

void seqset_init(struct seqset *set, bool *out_of_memory)
{
    ranges_init(&set->words, sizeof(struct word), out_of_memory);
    set->end = 0;
}

void seqset_free(struct seqset *set)
{
    ranges_free(&set->words);
}

bool seqset_add(struct seqset *set, uint64_t seq)
{
    struct word *word = ranges_find(&set->words, seq);

    if (!word) {
        word = ranges_insert(&set->words, seq);
        if (!word)
            return false;
        *word = (struct word){.range = {seq - seq % WORD_BITS, WORD_BITS}};
    }
    if (word->bits & bit_of(seq))
        return false;
    word->bits |= bit_of(seq);
    if (seq >= set->end)
        set->end = seq + 1;
    return true;
}

bool seqset_remove(struct seqset *set, uint64_t seq)
{
    struct word *word = ranges_find(&set->words, seq);

    if (!word || !(word->bits & bit_of(seq)))
        return false;
    word->bits &= ~bit_of(seq);
    return true;
}

bool seqset_has(const struct seqset *set, uint64_t seq)
{
    const struct word *word = seq < set->end ? ranges_find(&set->words, seq) : NULL;

    return word && (word->bits & bit_of(seq));
}

uint64_t seqset_same_count(const struct seqset *set, uint64_t seq, uint64_t count)
{
    const struct word *word = seq < set->end ? ranges_from(&set->words, seq) : NULL;

    if (!word)
        return count;
    if (word->range.seq <= seq)
        return 1;
    return word->range.seq - seq < count ? word->range.seq - seq : count;
}

void seqset_drop_below(struct seqset *set, uint64_t seq)
{
    ranges_drop_below(&set->words, seq);
}
