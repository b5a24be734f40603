/* A set of flows that run together. */
#pragma once

#include "engine/flow_table.h"

struct trial {
    struct flow *flows[SETTINGS_MAX_STREAMS];
    unsigned flow_count;
    struct singleton_writer *writer; /* or NULL */

    /* The engine fills these in. */
    struct flow_table *table;
    uint8_t queues[SETTINGS_MAX_STREAMS]; /* of each flow's tx_port */
    nanos_t ended;                        /* all before this is in the meters */
};
