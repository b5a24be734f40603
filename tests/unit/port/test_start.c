/* Bringing a NIC up and giving it back, against what its driver is known to do. */
#include "../unit.h"
#include "fake_driver.h"
#include "port/eal/eal.h"

static struct warnings warnings;
static struct error err;

static struct port *open_as(struct fake_driver driver, unsigned max_frame)
{
    fake = driver;
    warnings_free(&warnings);

    struct port *port =
        port_open(&(struct port_config){.name = FAKE_ADDRESS, .queues = 1, .max_frame = max_frame},
                  &warnings, &err);

    assert_accepted(port ? 0 : -1, &err);
    return port;
}

TEST(two_ports_on_one_cable_and_one_clock_open_together)
{
    struct port_config configs[2];
    struct port *ports[2];

    for (unsigned i = 0; i < 2; i++)
        configs[i] = (struct port_config){.name = i == 0 ? FAKE_ADDRESS : FAKE_OTHER_ADDRESS,
                                          .queues = 1,
                                          .max_frame = 128,
                                          .sends_tests = true,
                                          .receives_tests = true};
    fake = (struct fake_driver){.name = "net_ice",
                                .rx_offloads = RTE_ETH_RX_OFFLOAD_TIMESTAMP,
                                .tx_offloads = RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
                                .ticks_per_nano = 1,
                                .cabled_to_other = true};
    assert_accepted(ports_open(configs, 2, ports, &warnings, &err), &err);
    assert_int_equal(port_info(ports[0])->tx_source, STAMP_LATCHED);
    assert_int_equal(port_info(ports[1])->rx_source, STAMP_HARDWARE);
    port_close(ports[0]);
    port_close(ports[1]);

    fake.link_down = true;
    assert_int_equal(ports_open(configs, 2, ports, &warnings, &err), -1);
    assert_non_null(strstr(err.message, "port " FAKE_ADDRESS ": its link is still down"));
    assert_int_equal(rte_eth_dev_count_avail(), 0);
}

TEST(a_link_that_is_about_to_drop_is_waited_out)
{
    struct port *port = open_as((struct fake_driver){.name = "net_i40e",
                                                     .link_drops_at = fake_now + 50 * MILLISECOND,
                                                     .link_returns_at = fake_now + 2 * SECOND},
                                128);

    assert_true(fake_now > fake.link_returns_at);
    port_close(port);
}

TEST(flow_control_is_turned_off_or_warned_of)
{
    struct fake_driver igb = {.name = "net_e1000_igb", .pausing = RTE_ETH_FC_FULL};
    struct port *port = open_as(igb, 128);

    assert_int_equal(fake.pausing, RTE_ETH_FC_NONE);
    assert_true(fake_now > fake.link_returns_at);
    assert_int_equal(warnings.count, 0);
    port_close(port);

    igb.keeps_pausing = true;
    port_close(open_as(igb, 128));
    assert_int_equal(warnings.count, 1);
    assert_non_null(strstr(warnings.messages[0], "keeps Ethernet flow control on"));
}

TEST(the_kernel_gets_its_interface_back_as_it_was)
{
    struct port *port = open_as(
        (struct fake_driver){.name = "mlx5_pci", .mtu = 4000, .pausing = RTE_ETH_FC_RX_PAUSE}, 128);

    assert_int_equal(fake.mtu, 1500);
    assert_int_equal(fake.pausing, RTE_ETH_FC_NONE);
    port_close(port);
    assert_int_equal(fake.mtu, 4000);
    assert_int_equal(fake.pausing, RTE_ETH_FC_RX_PAUSE);
}

TEST(a_standard_frame_has_room_for_tags_and_labels)
{
    port_close(open_as((struct fake_driver){.name = "net_ixgbe"}, 1518));
    assert_true(fake.conf.rxmode.mtu >= 1500 + 2 * 4 + 4 * 4);

    /* This one does not start with an MTU above its physical function's. */
    port_close(open_as((struct fake_driver){.name = "net_ixgbe_vf"}, 1518));
    assert_int_equal(fake.conf.rxmode.mtu, 1500);
}

TEST(a_looped_frame_does_not_come_from_the_nics_own_address)
{
    struct port_config looped = {
        .name = FAKE_ADDRESS, .queues = 1, .max_frame = 128, .loopback = true};
    struct port *port = open_as((struct fake_driver){.name = "net_i40e"}, 128);
    struct mac_address own = port_info(port)->mac;

    port_close(port);
    port = port_open(&looped, &warnings, &err);
    assert_accepted(port ? 0 : -1, &err);
    assert_memory_not_equal(&port_info(port)->mac, &own, sizeof own);
    assert_int_equal(port_info(port)->mac.bytes[0] & 1, 0);
    port_close(port);
}

TEST(a_frame_has_an_address_for_dma_on_any_pages)
{
    struct port *port = open_as((struct fake_driver){.name = "net_ixgbe"}, 128);
    struct rte_mbuf *frame = rte_pktmbuf_alloc(port_queue(port, 0)->pool);

    assert_non_null(frame);
    assert_int_equal(rte_mbuf_data_iova(frame), rte_pktmbuf_mtod(frame, uintptr_t));
    rte_pktmbuf_free(frame);
    port_close(port);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_ports_on_one_cable_and_one_clock_open_together),
        cmocka_unit_test(a_link_that_is_about_to_drop_is_waited_out),
        cmocka_unit_test(flow_control_is_turned_off_or_warned_of),
        cmocka_unit_test(the_kernel_gets_its_interface_back_as_it_was),
        cmocka_unit_test(a_standard_frame_has_room_for_tags_and_labels),
        cmocka_unit_test(a_looped_frame_does_not_come_from_the_nics_own_address),
        cmocka_unit_test(a_frame_has_an_address_for_dma_on_any_pages),
    };

    fake_start();

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    warnings_free(&warnings);
    eal_stop();
    return failed;
}
