/* Both ends of a real memif link, in one process. */
#include <pthread.h>
#include <rte_ethdev.h>
#include <stdatomic.h>
#include <unistd.h>

#include "../unit.h"
#include "port/eal/eal.h"
#include "port/port.h"

static struct port *server;
static atomic_bool is_inside;
static atomic_bool kept_link;

/* DPDK calls this within a receive call, where it stands for a worker that has lost its CPU. */
static uint16_t stall(uint16_t id, uint16_t queue, struct rte_mbuf **frames, uint16_t count,
                      uint16_t most, void *unused)
{
    (void)id, (void)queue, (void)frames, (void)most, (void)unused;
    is_inside = true;
    nanos_sleep(200 * MILLISECOND);
    kept_link = port_link_up(server);
    return count;
}

static void *poll_server(void *unused)
{
    struct rte_mbuf *frames[PORT_MAX_BURST];

    while (!is_inside)
        port_receive(port_queue(server, 0), frames, PORT_MAX_BURST);
    return unused;
}

/* The driver takes the link down, and unmaps its memory, in one go. */
TEST(a_peer_that_leaves_takes_no_memory_from_under_a_worker)
{
    char names[2][80];
    struct port_config configs[] = {{names[0], 1, .max_frame = 0}, {names[1], 1, .max_frame = 64}};
    struct warnings warnings = {0};
    struct placement placement;
    struct error err;
    pthread_t worker;
    uint16_t id;

    for (int i = 0; i < 2; i++)
        snprintf(names[i], sizeof(names[i]), "net_memif%d,role=%s,socket=ippmeter-test-%d", i,
                 i ? "client" : "server", getpid());
    assert_accepted(eal_start(&(struct eal_config){.ports = configs, .port_count = 2, .workers = 1},
                              &placement, &warnings, &err),
                    &err);
    server = port_open(&configs[0], &warnings, &err);

    struct port *client = server ? port_open(&configs[1], &warnings, &err) : NULL;
    assert_accepted(client ? 0 : -1, &err);
    assert_int_equal(rte_eth_dev_get_port_by_name("net_memif0", &id), 0);

    const struct rte_eth_rxtx_callback *callback = rte_eth_add_rx_callback(id, 0, stall, NULL);
    assert_non_null(callback);
    assert_int_equal(pthread_create(&worker, NULL, poll_server, NULL), 0);
    while (!is_inside)
        nanos_sleep(MILLISECOND);
    port_close(client);
    pthread_join(worker, NULL);
    assert_true(kept_link);

    while (port_link_up(server))
        nanos_sleep(MILLISECOND);
    rte_eth_remove_rx_callback(id, 0, callback);
    port_close(server);
    eal_stop();
    warnings_free(&warnings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_peer_that_leaves_takes_no_memory_from_under_a_worker),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
