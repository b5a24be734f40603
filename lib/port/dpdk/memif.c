#include "port/dpdk/memif.h"

#include <linux/membarrier.h>
#include <rte_alarm.h>
#include <rte_interrupts.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "port/eal/dpdk_log.h"

#define LOG_TYPE "pmd.net.memif"
#define REDIAL_MICROSECONDS 250000

/* A worker that is inside the driver may itself be waiting to log, so the wait has an end. */
#define WORKER_POLL (100 * MICROSECOND)
#define WORKER_POLLS 50000

/* Workers enter the driver only while the gate is open. All else here runs on the interrupt
 * thread, and so between the driver's messages. */
static struct gate {
    _Atomic bool closed;
    bool stopped;  /* a client that found no server */
    bool was_down; /* at the last check */
    struct inside {
        _Alignas(RTE_CACHE_LINE_SIZE) _Atomic bool receiving;
        _Atomic bool sending;
    } queues[DEVICE_MAX_QUEUES];
} gates[RTE_MAX_ETHPORTS];

static bool was_used;

/* The membarrier() of close_gates() stands in for a fence here, which every burst would pay for. */
static bool enter(const struct gate *gate, _Atomic bool *inside)
{
    atomic_store_explicit(inside, true, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
    return !atomic_load_explicit(&gate->closed, memory_order_acquire);
}

static uint16_t receive(struct port_queue *base, struct rte_mbuf **frames, uint16_t most)
{
    const struct ethdev_queue *queue = (struct ethdev_queue *)base;
    _Atomic bool *inside = &gates[queue->id].queues[queue->index].receiving;
    uint16_t count = enter(&gates[queue->id], inside)
                         ? rte_eth_rx_burst(queue->id, queue->index, frames, most)
                         : 0;

    atomic_store_explicit(inside, false, memory_order_release);
    return count;
}

static uint16_t transmit(struct port_queue *base, struct rte_mbuf **frames, uint16_t count,
                         nanos_t now)
{
    const struct ethdev_queue *queue = (struct ethdev_queue *)base;
    _Atomic bool *inside = &gates[queue->id].queues[queue->index].sending;
    uint16_t sent = enter(&gates[queue->id], inside)
                        ? rte_eth_tx_burst(queue->id, queue->index, frames, count)
                        : 0;

    (void)now;
    atomic_store_explicit(inside, false, memory_order_release);
    return ethdev_lose_if_down(queue, frames, count, sent);
}

static bool anyone_is_inside(void)
{
    for (size_t id = 0; id < RTE_DIM(gates); id++)
        for (size_t i = 0; i < DEVICE_MAX_QUEUES; i++)
            if (gates[id].queues[i].receiving || gates[id].queues[i].sending)
                return true;
    return false;
}

static void open_gates(void *unused)
{
    (void)unused;
    for (size_t id = 0; id < RTE_DIM(gates); id++)
        gates[id].closed = gates[id].stopped;
}

/* Until the interrupt thread has finished what it is doing. */
static void close_gates(void)
{
    if (rte_eal_alarm_set(1, open_gates, NULL) < 0)
        return;
    for (size_t id = 0; id < RTE_DIM(gates); id++)
        gates[id].closed = true;
    syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0);
    for (unsigned i = 0; i < WORKER_POLLS && anyone_is_inside(); i++)
        nanos_sleep(WORKER_POLL);
}

/* The driver has no event for a peer that leaves. But it logs each control message, and the end of
 * the connection, before it acts on them. */
static void on_driver_log(void)
{
    if (rte_thread_is_intr())
        close_gates();
}

/* A link that is down at two checks in a row is not in the middle of its handshake. */
static void reconnect(void *port)
{
    const struct device *device = &((struct ethdev *)port)->device;
    struct gate *gate = &gates[device->id];
    bool down = gate->stopped || !device_link_up(device);

    if (down && gate->was_down) {
        close_gates();
        rte_eth_dev_stop(device->id);
        gate->stopped = rte_eth_dev_start(device->id) != 0;
        down = gate->stopped;
    }
    gate->was_down = down;
    rte_eal_alarm_set(REDIAL_MICROSECONDS, reconnect, port);
}

void memif_guard(struct ethdev *eth, bool is_client)
{
    struct gate *gate = &gates[eth->device.id];

    was_used = true;
    gate->closed = gate->stopped = gate->was_down = false;
    syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0);
    dpdk_log_watch(LOG_TYPE, on_driver_log);
    for (unsigned i = 0; i < eth->port.info.queues; i++) {
        eth->queues[i].queue.receive = eth->queues[i].collect = receive;
        eth->queues[i].queue.send = eth->queues[i].transmit = transmit;
    }
    if (is_client)
        rte_eal_alarm_set(REDIAL_MICROSECONDS, reconnect, eth);
}

bool memif_forbids_cleanup(void)
{
    return was_used;
}

void memif_unguard(struct ethdev *eth)
{
    rte_eal_alarm_cancel(reconnect, eth);
}
