#include "engine/query/query_ids.h"

void query_ids_init(struct query_ids *ids, uint16_t first, struct random *shuffle, nanos_t withhold)
{
    for (uint32_t i = 0; i < QUERY_IDS; i++) {
        uint32_t place = shuffle ? (uint32_t)random_below(shuffle, i + 1) : i;

        ids->free[i] = ids->free[place];
        ids->free[place] = (uint16_t)(first + i);
    }
    ids->tail = QUERY_IDS;
    ids->withhold = withhold;
    ids->queries[QUERY_IDS].older = ids->queries[QUERY_IDS].newer = QUERY_IDS;
}

static void release(struct query_ids *ids, uint32_t id)
{
    struct query *query = &ids->queries[id];

    ids->queries[query->older].newer = query->newer;
    ids->queries[query->newer].older = query->older;
    query->unanswered = false;
    ids->free[ids->tail++ % QUERY_IDS] = (uint16_t)id;
}

unsigned query_ids_available(struct query_ids *ids, unsigned wanted, nanos_t now)
{
    for (unsigned i = 0; i < wanted; i++) {
        uint32_t oldest = ids->queries[QUERY_IDS].newer;

        if (oldest == QUERY_IDS || now - ids->queries[oldest].sent <= ids->withhold)
            break;
        release(ids, oldest);
    }
    return ids->tail - ids->head < wanted ? ids->tail - ids->head : wanted;
}

uint16_t query_ids_take(struct query_ids *ids, uint32_t seq, nanos_t sent, uint16_t size)
{
    uint16_t id = ids->free[ids->head++ % QUERY_IDS];
    uint32_t newest = ids->queries[QUERY_IDS].older;

    ids->queries[id] = (struct query){.sent = sent,
                                      .seq = seq,
                                      .size = size,
                                      .older = newest,
                                      .newer = QUERY_IDS,
                                      .used = true,
                                      .reused = ids->queries[id].used,
                                      .unanswered = true};
    ids->queries[newest].newer = ids->queries[QUERY_IDS].older = id;
    return id;
}

const struct query *query_ids_match(struct query_ids *ids, uint16_t id, nanos_t time, uint16_t size)
{
    const struct query *query = &ids->queries[id];

    /* One that came before the query left belongs to the number's earlier use. */
    if (!query->used || size != query->size || (query->reused && time < query->sent))
        return NULL;
    if (query->unanswered)
        release(ids, id);
    return query;
}
