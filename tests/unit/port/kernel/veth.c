#include "veth.h"

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "port/eal/eal.h"

#define PATIENCE (30 * SECOND)

struct port *ports[2];
struct warnings warnings;
struct error err;

static int namespaces[2];

void enter(enum side side)
{
    assert_int_equal(setns(namespaces[side], CLONE_NEWNET), 0);
}

void shell(enum side side, const char *command)
{
    enter(side);
    /* NOLINTNEXTLINE(cert-env33-c): the commands are the tests' own */
    assert_int_equal(system(command), 0);
}

static bool make_namespace(enum side side)
{
    if (unshare(CLONE_NEWNET) != 0)
        return false;
    namespaces[side] = open("/proc/thread-self/ns/net", O_RDONLY);

    /* IPv6 would send frames of its own. */
    FILE *file = fopen("/proc/sys/net/ipv6/conf/default/disable_ipv6", "we");

    if (file) {
        fputs("1", file);
        fclose(file);
    }
    shell(side, "ip link set lo up");
    return true;
}

bool veth_start(void)
{
    struct port_config loopback[] = {{.name = "lo"}, {.name = "lo"}};
    struct placement placement;

    if (!make_namespace(FAR) || !make_namespace(NEAR)) {
        puts("skipped: making network namespaces needs root");
        return false;
    }
    if (eal_start(&(struct eal_config){.ports = loopback, .port_count = 2, .workers = 1},
                  &placement, &warnings, &err) != 0)
        fail_msg("%s", err.message);
    return true;
}

void await_link(void)
{
    shell(NEAR, "for i in $(seq 3000); do ip link show a0 | grep -q 'state UP' && exit; "
                "sleep 0.01; done; exit 1");
}

int veth_setup(void **state)
{
    char command[160];

    (void)state;
    warnings_free(&warnings);
    warnings = (struct warnings){0};
    snprintf(command, sizeof command,
             "ip link add a0 up type veth peer name b0 netns /proc/%d/fd/%d", getpid(),
             namespaces[FAR]);
    shell(NEAR, command);
    shell(FAR, "ip link set b0 up");
    await_link();
    return 0;
}

int veth_teardown(void **state)
{
    (void)state;
    for (enum side side = NEAR; side <= FAR; side++) {
        if (ports[side])
            port_close(ports[side]);
        ports[side] = NULL;
    }
    shell(NEAR, "ip link delete a0");
    return 0;
}

struct port *try_open(enum side side, struct port_config config)
{
    config.name = side == NEAR ? "a0" : "b0";
    config.sends_tests = config.receives_tests = true;
    enter(side);
    return ports[side] = kernel_port_open(&config, &warnings, &err);
}

void open_both(void)
{
    if (!try_open(FAR, (struct port_config){0}) || !try_open(NEAR, (struct port_config){0}))
        fail_msg("%s", err.message);
}

struct rte_mbuf *make_frame(enum side side, uint32_t number, unsigned size, uint16_t tpid)
{
    struct rte_mbuf *frame = rte_pktmbuf_alloc(port_queue(ports[side], 0)->pool);
    rte_be16_t types[] = {rte_cpu_to_be_16(tpid), RTE_BE16(0xa123), RTE_BE16(TEST_ETHERTYPE)};

    assert_non_null(frame);
    frame->pkt_len = frame->data_len = size;
    uint8_t *bytes = rte_pktmbuf_mtod(frame, uint8_t *);

    memset(bytes, 0x02, size);
    memset(bytes, 0xff, 6);
    memcpy(bytes + 12, tpid ? types : &types[2], tpid ? 6 : 2);
    memcpy(bytes + size - sizeof number, &number, sizeof number);
    return frame;
}

uint32_t frame_number(const struct rte_mbuf *frame)
{
    uint32_t number;

    memcpy(&number, rte_pktmbuf_mtod(frame, uint8_t *) + frame->data_len - sizeof number,
           sizeof number);
    return number;
}

void send_frame(enum side side, struct rte_mbuf *frame)
{
    assert_int_equal(port_send(port_queue(ports[side], 0), &frame, 1, host_now()), 1);
}

void send_numbers(enum side side, uint32_t first, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        send_frame(side, make_frame(side, first + i, 124, 0));
}

static void wait_a_little(enum side side, nanos_t since)
{
    assert_true(host_now() - since < PATIENCE);
    nanos_sleep(MILLISECOND);
    host_clock_poll();
    port_poll(ports[side]);
}

struct rte_mbuf *next_frame(enum side side, nanos_t *stamp)
{
    struct port_queue *queue = port_queue(ports[side], 0);
    struct rte_mbuf *frame;

    for (nanos_t since = host_now(); port_receive(queue, &frame, 1) == 0;)
        wait_a_little(side, since);
    if (stamp)
        port_rx_stamps(queue, &frame, 1, host_now(), stamp);
    return frame;
}

nanos_t next_tx_stamp(enum side side)
{
    nanos_t stamp;

    for (nanos_t since = host_now(); port_tx_stamps(port_queue(ports[side], 0), &stamp, 1) == 0;)
        wait_a_little(side, since);
    return stamp;
}

unsigned drain(enum side side)
{
    struct rte_mbuf *frames[PORT_MAX_BURST];
    unsigned total = 0, count;

    while ((count = port_receive(port_queue(ports[side], 0), frames, PORT_MAX_BURST)) > 0) {
        rte_pktmbuf_free_bulk(frames, count);
        total += count;
    }
    return total;
}
