/* The kernel port against the real kernel. */
#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <string.h>
#include <unistd.h>

#include "port/eal/eal.h"
#include "port/kernel/interface.h"
#include "veth.h"

/* No virtual driver counts such drops, so they are added to what the kernel says. */
static struct interface_drops driver_drops;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__typeof__(interface_drops) __real_interface_drops, __wrap_interface_drops;

bool __wrap_interface_drops(const struct interface *interface, struct interface_drops *drops)
{
    if (!__real_interface_drops(interface, drops))
        return false;
    drops->no_room += driver_drops.no_room;
    drops->damaged += driver_drops.damaged;
    return true;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* A stamp that went to the wrong frame would fall outside that frame's own send call. */
static void assert_next_frames_are_timed(uint32_t first, unsigned count)
{
    nanos_t before[201], arrived;

    for (unsigned i = 0; i < count; i++) {
        before[i] = host_kernel_now();
        send_numbers(NEAR, first + i, 1);
    }
    before[count] = host_kernel_now();
    for (unsigned i = 0; i < count; i++) {
        nanos_t left = next_tx_stamp(NEAR);
        struct rte_mbuf *frame = next_frame(FAR, &arrived);

        assert_int_equal(frame_number(frame), first + i);
        assert_in_range(left, before[i], before[i + 1]);
        assert_in_range(arrived, left, before[i + 1]);
        rte_pktmbuf_free(frame);
    }
}

static void each_frame_gets_its_own_stamps(void **state)
{
    (void)state;
    open_both();
    assert_int_equal(port_info(ports[NEAR])->tx_source, STAMP_KERNEL);
    assert_int_equal(port_info(ports[FAR])->rx_source, STAMP_KERNEL);
    for (unsigned first = 0; first < PORT_MAX_AWAITED + 400; first += 200) {
        host_clock_poll();
        assert_next_frames_are_timed(first, 200);
    }
    assert_int_equal(drain(NEAR), 0);
}

static void a_queued_frame_is_stamped_when_it_leaves(void **state)
{
    (void)state;
    /* 124 bytes take 2 ms. The bucket holds one frame, and the queue about ten. */
    shell(NEAR, "tc qdisc add dev a0 root tbf rate 496kbit burst 130 limit 1300");
    open_both();
    nanos_t start = host_kernel_now(), arrived;

    send_numbers(NEAR, 0, 100);
    unsigned dropped = port_counters(ports[NEAR]).tx_dropped, timed = 0;

    for (unsigned number = 0; number < 100; number++) {
        nanos_t left = next_tx_stamp(NEAR);

        if (left == NANOS_UNDEFINED)
            continue;
        struct rte_mbuf *frame = next_frame(FAR, &arrived);

        assert_int_equal(frame_number(frame), number);
        assert_in_range(left, start + timed * (1800 * MICROSECOND), arrived);
        rte_pktmbuf_free(frame);
        timed++;
    }
    assert_true(dropped > 0);
    assert_int_equal(timed + dropped, 100);
    shell(NEAR, "tc qdisc delete dev a0 root");
    assert_next_frames_are_timed(100, 20);
}

static void uncollected_stamps_hold_the_sender_back(void **state)
{
    (void)state;
    open_both();
    send_numbers(NEAR, 0, PORT_MAX_AWAITED);
    struct rte_mbuf *frame = make_frame(NEAR, 0, 60, 0);

    assert_int_equal(port_send(port_queue(ports[NEAR], 0), &frame, 1, host_now()), 0);
    for (unsigned i = 0; i < PORT_MAX_AWAITED; i++)
        assert_int_not_equal(next_tx_stamp(NEAR), NANOS_UNDEFINED);
    send_frame(NEAR, frame);
}

static void a_full_ring_counts_every_drop(void **state)
{
    const unsigned sent = 12000;

    (void)state;
    assert_non_null(try_open(FAR, (struct port_config){0}));
    assert_non_null(try_open(NEAR, (struct port_config){.timestamps = TIMESTAMPS_SOFTWARE}));
    assert_false(port_stamps_later(port_queue(ports[NEAR], 0)));
    send_numbers(NEAR, 0, sent);
    unsigned received = drain(FAR);

    assert_in_range(received, 3072, sent - 1);
    assert_int_equal(port_counters(ports[FAR]).rx_dropped, sent - received);
    assert_int_equal(port_counters(ports[FAR]).rx_dropped, sent - received);
    send_numbers(NEAR, 0, 10);
    assert_int_equal(drain(FAR), 10);
}

static void the_nics_own_drops_count_from_the_opening(void **state)
{
    (void)state;
    driver_drops = (struct interface_drops){.no_room = 1000, .damaged = 50};
    assert_non_null(try_open(NEAR, (struct port_config){0}));
    driver_drops = (struct interface_drops){.no_room = 1007, .damaged = 53};
    assert_int_equal(port_counters(ports[NEAR]).rx_dropped, 7);
    assert_int_equal(port_counters(ports[NEAR]).rx_errors, 3);
    driver_drops = (struct interface_drops){.no_room = 2};
    assert_int_equal(port_counters(ports[NEAR]).rx_dropped, 9);
}

static bool marked_unfinished(void)
{
    struct sockaddr_in to = {.sin_family = AF_INET, .sin_port = htons(862)};

    enter(NEAR);
    int fd = socket(AF_INET, SOCK_DGRAM, 0);

    inet_pton(AF_INET, "198.18.0.2", &to.sin_addr);
    assert_int_equal(sendto(fd, "test", 4, 0, (struct sockaddr *)&to, sizeof to), 4);
    close(fd);
    struct rte_mbuf *frame = next_frame(FAR, NULL);
    bool marked = (frame->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_NONE;

    rte_pktmbuf_free(frame);
    return marked;
}

static void an_unfinished_checksum_is_marked(void **state)
{
    (void)state;
    shell(NEAR, "ip address add 198.18.0.1/24 dev a0 && "
                "ip neighbour add 198.18.0.2 lladdr 02:00:00:00:00:02 dev a0");
    open_both();
    assert_true(marked_unfinished());
    shell(NEAR, "ethtool -K a0 tx off >/dev/null");
    assert_false(marked_unfinished());
}

static void a_stripped_tag_is_reported_or_put_back(void **state)
{
    (void)state;
    open_both();
    send_frame(NEAR, make_frame(NEAR, 1, 100, ETH_P_8021Q));
    send_frame(NEAR, make_frame(NEAR, 2, 100, ETH_P_8021AD));
    struct rte_mbuf *customer = next_frame(FAR, NULL), *service = next_frame(FAR, NULL);
    struct rte_mbuf *untagged = make_frame(NEAR, 1, 96, 0);
    struct rte_mbuf *tagged = make_frame(NEAR, 2, 100, ETH_P_8021AD);

    assert_true(customer->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED);
    assert_int_equal(customer->vlan_tci, 0xa123);
    assert_int_equal(customer->pkt_len, 96);
    assert_memory_equal(rte_pktmbuf_mtod(customer, void *), rte_pktmbuf_mtod(untagged, void *), 96);
    assert_false(service->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED);
    assert_int_equal(service->pkt_len, 100);
    assert_memory_equal(rte_pktmbuf_mtod(service, void *), rte_pktmbuf_mtod(tagged, void *), 100);
}

static void only_a_mirror_sees_what_this_host_sends(void **state)
{
    (void)state;
    assert_non_null(try_open(NEAR, (struct port_config){0}));
    for (int mirror = 0; mirror <= 1; mirror++) {
        struct port_config config = {.name = "a0", .receives_tests = true, .mirror = mirror};

        /* A second port on the sender's own interface. */
        assert_non_null(ports[FAR] = kernel_port_open(&config, &warnings, &err));
        send_frame(NEAR, make_frame(NEAR, 0, 1514, 0));
        assert_int_equal(drain(FAR), mirror);
        assert_int_equal(port_counters(ports[FAR]).rx_errors, 0);
        shell(NEAR, mirror ? "ip -d link show a0 | grep -q 'promiscuity 1'"
                           : "ip -d link show a0 | grep -q 'promiscuity 0'");
        port_close(ports[FAR]);
        ports[FAR] = NULL;
    }
    shell(NEAR, "ip -d link show a0 | grep -q 'promiscuity 0'");
}

static void tags_open_the_nics_filters(void **state)
{
    (void)state;
    assert_non_null(try_open(NEAR, (struct port_config){.tagged = true}));
    shell(NEAR, "ip -d link show a0 | grep -q 'promiscuity 1'");
}

static void stamps_stay_with_their_frames_across_an_outage(void **state)
{
    static const struct {
        enum side side;
        const char *down, *up;
    } outages[] = {
        {NEAR, "ip link set a0 down", "ip link set a0 up"},
        {FAR, "ip link set b0 down", "ip link set b0 up"},
        {NEAR, "ip link set a0 mtu 68", "ip link set a0 mtu 1500"},
    };

    (void)state;
    open_both();
    for (unsigned i = 0; i < RTE_DIM(outages); i++) {
        shell(outages[i].side, outages[i].down);
        enter(NEAR);
        assert_int_equal(port_link_up(ports[NEAR]), i == 2);
        send_numbers(NEAR, 0, 3);
        shell(outages[i].side, outages[i].up);
        await_link();
        assert_true(port_link_up(ports[NEAR]));
        /* The socket may fail one more send, to report the outage. */
        send_numbers(NEAR, 3, 1);
        for (int k = 0; k < 3; k++)
            assert_int_equal(next_tx_stamp(NEAR), NANOS_UNDEFINED);
        bool timed = next_tx_stamp(NEAR) != NANOS_UNDEFINED;

        assert_int_equal(drain(FAR), timed);
        assert_next_frames_are_timed(4, 20);
    }
    assert_true(port_counters(ports[NEAR]).tx_dropped >= 6);
}

static void assert_refused(struct port_config config, enum status status, const char *words)
{
    assert_null(try_open(NEAR, config));
    assert_int_equal(err.status, status);
    if (!strstr(err.message, words))
        fail_msg("%s", err.message);
}

static void refusals_name_the_cure(void **state)
{
    (void)state;
    assert_refused((struct port_config){.max_frame = 1519}, STATUS_BAD_INPUT, "a0 mtu 1501");
    assert_refused((struct port_config){.timestamps = TIMESTAMPS_HARDWARE}, STATUS_CANNOT_MEASURE,
                   "no hardware timestamps");
    shell(NEAR, "ip link set a0 down");
    assert_refused((struct port_config){0}, STATUS_CANNOT_MEASURE, "ip link set a0 up");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        VETH_TEST(each_frame_gets_its_own_stamps),
        VETH_TEST(a_queued_frame_is_stamped_when_it_leaves),
        VETH_TEST(uncollected_stamps_hold_the_sender_back),
        VETH_TEST(a_full_ring_counts_every_drop),
        VETH_TEST(the_nics_own_drops_count_from_the_opening),
        VETH_TEST(an_unfinished_checksum_is_marked),
        VETH_TEST(a_stripped_tag_is_reported_or_put_back),
        VETH_TEST(only_a_mirror_sees_what_this_host_sends),
        VETH_TEST(tags_open_the_nics_filters),
        VETH_TEST(stamps_stay_with_their_frames_across_an_outage),
        VETH_TEST(refusals_name_the_cure),
    };

    if (!veth_start())
        return EXIT_SKIPPED;
    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    eal_stop();
    return failed;
}
