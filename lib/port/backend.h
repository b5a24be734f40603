/* What each kind of port provides. Only lib/port includes this. */
#pragma once

#include "port/port.h"

/* A step of opening. A port that fails one is still to be closed. */
typedef int port_stage(struct port *port, const struct port_config *config,
                       struct warnings *warnings, struct error *err);

struct port_ops {
    /* The last steps of opening: connect() once all ports have started, and take_stamps() once all
     * have their link. Either may be NULL. */
    port_stage *connect;
    port_stage *take_stamps;
    struct port_queue *(*queue)(struct port *port, unsigned index);
    void (*poll)(struct port *port);
    bool (*link_up)(struct port *port);
    bool (*link_changed)(
        struct port *port); /* NULL if connect() and take_stamps() cannot be repeated */
    struct port_counters (*counters)(struct port *port);
    struct port_accuracy (*accuracy)(struct port *port);
    void (*close)(struct port *port); /* frees the port too */
};

/* The first member of a back end's own struct. */
struct port {
    const struct port_ops *ops;
    struct port_info info;
    struct port_config config; /* as it was opened; set by ports_open() */
};

/* Sets err, and returns -1. */
int port_refuse_half_duplex(struct error *err);

/* A pool on numa_node whose mbufs each hold a frame of max_frame bytes and a few tags. */
struct rte_mempool *port_pool_create(unsigned mbufs, unsigned max_frame, int numa_node,
                                     struct error *err);

/* The bytes of DPDK's memory that such a pool takes. */
uint64_t port_pool_memory(unsigned mbufs, unsigned max_frame);

/* The EAL socket to allocate on for a device on numa_node, which may be -1. */
int port_memory_node(int numa_node);

/* The packet socket, in kernel/. Its one pool has KERNEL_PORT_MBUFS mbufs, of at most
 * KERNEL_PORT_MAX_FRAME bytes. */
#define KERNEL_PORT_MBUFS 1023
#define KERNEL_PORT_MAX_FRAME 9216
struct port *kernel_port_open(const struct port_config *config, struct warnings *warnings,
                              struct error *err);
