/* A set of flows that run together. */
#pragma once

#include "engine/flow_table.h"

struct trial {
    struct flow *flows[SETTINGS_MAX_STREAMS];
    unsigned flow_count;             /* one for each stream */
    unsigned subflow_count;          /* further flows, of streams that are spread */
    struct singleton_writer *writer; /* or NULL */

    /* Set by the engine. */
    struct flow_table *table;
    uint8_t queues[SETTINGS_MAX_STREAMS]; /* of each flow's tx_port */
    unsigned shards; /* stats lcores in use; flow i belongs to number i % shards */
    nanos_t ended;   /* after engine_end(): all before this time is in the meters */
};

static inline unsigned trial_size(const struct trial *trial)
{
    return trial->flow_count + trial->subflow_count;
}
