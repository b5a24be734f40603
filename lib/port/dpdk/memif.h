/* A memif port outlives its peer. DPDK's driver alone does not: it unmaps the shared memory from
 * the interrupt thread while a worker may be reading it, and a client connects only once. */
#pragma once

#include "port/dpdk/ethdev.h"

/* For a port that has been started, before a worker has it. */
void memif_guard(struct ethdev *eth, bool is_client);

/* The driver never takes its listening socket from the interrupt thread, which would crash on it
 * once rte_eal_cleanup() had unmapped DPDK's memory. */
bool memif_forbids_cleanup(void);

/* Before the device is closed. It takes any port. */
void memif_unguard(struct ethdev *eth);
