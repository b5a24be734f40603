/* The link, the rings and the newer stamps, against what Intel's and Google's drivers do. */
#include "engine/engine.h"
#include "played.h"

TEST(arrivals_are_reported_one_by_one_or_their_wait_is_stated)
{
    open_as((struct fake_driver){.name = "net_e1000_igb"}, STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_int_equal(fake.rx_write_back, 1);
    assert_int_equal(port_accuracy(port).rx_resolution, 1);
    open_as((struct fake_driver){.name = "net_i40e"}, STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_int_equal(fake.rx_write_back, 4);
    assert_true(port_accuracy(port).rx_resolution >= 32 * MICROSECOND);
    open_as(e810, STAMP_LATCHED, STAMP_HARDWARE);
    assert_int_equal(port_accuracy(port).rx_resolution, 1);
}

TEST(the_wire_is_described_as_it_is)
{
    open_as((struct fake_driver){.name = "net_i40e", .mbps = 2500}, STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_int_equal(port_info(port)->speed_bps, 2500000000);
    assert_int_equal(port_info(port)->extra_gap, 0);
    assert_string_equal(port_info(port)->firmware, "4.20 0x80017785");
    assert_null(port_info(port)->fec);
    open_as((struct fake_driver){.name = "net_igc", .mbps = 2500}, STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_int_equal(port_info(port)->extra_gap, 3);
    fake.half_duplex = true;
    for (unsigned max_frame = 0; max_frame <= 128; max_frame += 128) {
        open_with((struct port_config){.max_frame = max_frame});
        assert_cannot_open("half duplex");
    }
}

TEST(speed_and_fec_are_forced_or_refused)
{
    struct port_config forced = {.max_frame = 128, .link_speed_bps = 1000000000, .fec = FEC_RS};

    fake = (struct fake_driver){.name = "net_i40e", .has_fec = true};
    open_with(forced);
    assert_accepted(port ? 0 : -1, &err);
    assert_int_equal(port_info(port)->speed_bps, 1000000000);
    assert_int_equal(fake.fec, RTE_ETH_FEC_MODE_CAPA_MASK(RS));
    assert_string_equal(port_info(port)->fec, "rs");
    fake.has_fec = false;
    open_with(forced);
    assert_cannot_open("does not take fec rs");
    fake.ignores_link_speeds = true;
    open_with(forced);
    assert_cannot_open("runs at 10Gbps");
    forced.link_speed_bps = 40000000000;
    open_with(forced);
    assert_refused(port ? 0 : -1, &err, "no link_speed of 40Gbps");
}

TEST(a_port_that_opened_without_link_is_set_up_when_it_comes)
{
    fake = e810;
    fake.link_down = true;
    fake.pausing = RTE_ETH_FC_FULL;
    open_with((struct port_config){0});
    assert_sources(STAMP_SOFTWARE, STAMP_SOFTWARE);
    for (int mbps = 25000; mbps > 0; mbps -= 15000) {
        fake.link_down = true;
        assert_false(port_link_changed(port));
        fake.link_down = false;
        fake.mbps = (uint32_t)mbps;
        assert_true(port_link_changed(port));
        assert_accepted(port_reconnect(port, &warnings, &err), &err);
        assert_false(port_link_changed(port));
        assert_sources(STAMP_LATCHED, STAMP_HARDWARE);
        assert_int_equal(port_info(port)->speed_bps, mbps * INT64_C(1000000));
        assert_int_equal(fake.pausing, RTE_ETH_FC_NONE);
    }
    assert_stamped_truly(0);
}

TEST(the_workers_go_on_once_the_link_has_come)
{
    fake = e810;
    fake.link_down = true;
    open_with((struct port_config){0});

    struct engine *engine = engine_start(&port, 1, &fake_placement, false, &err);

    assert_accepted(engine ? 0 : -1, &err);
    warnings_free(&warnings);
    engine_follow_links(engine, &warnings);
    fake.link_down = false;
    engine_follow_links(engine, &warnings);
    engine_follow_links(engine, &warnings);
    engine_halt(engine); /* returns once every worker has obeyed */
    engine_stop(engine);

    assert_int_equal(warnings.count, 1);
    assert_says(warnings.messages[0], "at 10Gbps, with latched send and hardware receive stamps");
}

TEST(drops_are_counted_past_32_bits_and_pause_frames_are_seen)
{
    open_as(e810, STAMP_LATCHED, STAMP_HARDWARE);
    for (uint64_t dropped = 0; dropped < 5 * (uint64_t)WRAP_32; dropped += 3000000000) {
        fake.stats.imissed = (uint32_t)dropped;
        pass(6 * SECOND);
    }
    assert_int_equal(port_counters(port).rx_dropped, 21000000000);
    fake.xstat = 7;
    fake.xstat_name = "rx_xon_packets";
    assert_int_equal(port_counters(port).pause_frames, 0);
    fake.xstat_name = "rx_priority3_xoff_packets";
    assert_int_equal(port_counters(port).pause_frames, 7);
}

TEST(the_driver_tells_of_frames_that_should_be_gone)
{
    static const char *const drivers[] = {"net_e1000_igb", "mlx5_pci"};

    FOR_EACH (name, drivers) {
        open_as((struct fake_driver){.name = *name}, STAMP_SOFTWARE, STAMP_SOFTWARE);
        /* The newer frames, and those that have left unreported. */
        fake.unsent = 10 + 32;
        assert_false(port_tx_behind(port_queue(port, 0), 10, false, fake_now));
        fake.unsent = 100;
        assert_true(port_tx_behind(port_queue(port, 0), 10, false, fake_now));
        assert_false(port_tx_behind(port_queue(port, 0), 100000, false, fake_now));
        assert_int_equal(port_counters(port).tx_backlogs, 1);
    }
}

TEST(an_e830_schedules_in_steps_of_128_ns)
{
    struct fake_driver e830 = e810;

    e830.tx_offloads |= RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP;
    open_as(e830, STAMP_SCHEDULED, STAMP_HARDWARE);
    assert_int_equal(port_accuracy(port).tx_resolution, 128);
    for (nanos_t asked = fake_now + MILLISECOND; asked < fake_now + 2 * MILLISECOND;
         asked += 9999) {
        nanos_t time = asked;

        fake_send(port, &time, false);
        assert_in_range(time - asked, 0, 128);
        /* Its driver rounds down, within the second. */
        assert_int_equal(fake.send_at % SECOND % 128, 0);
        assert_near((nanos_t)fake.send_at, (nanos_t)fake_ticks(time), FAKE_READ_TIME / 2);
    }
    fake.stopped_at = fake_now;
    open_with((struct port_config){.max_frame = 128});
    assert_cannot_open("use --timestamps software");
}

TEST(gve_stamps_from_its_release_on_and_idpf_never)
{
    struct fake_driver driver = e810;

    driver.name = "net_gve";
    driver.dpdk = 2511;
    open_as(driver, STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_int_equal(warnings.count, 0);
    open_with((struct port_config){.max_frame = 128, .timestamps = TIMESTAMPS_HARDWARE});
    assert_cannot_open("newer DPDK");
    driver.dpdk = 2607;
    open_as(driver, STAMP_SOFTWARE, STAMP_HARDWARE);
    assert_stamped_truly(0);
    driver.name = "net_idpf";
    open_as(driver, STAMP_SOFTWARE, STAMP_SOFTWARE);
}

/* It leaves launch times on for the process, and so comes last. */
TEST(igc_stamps_before_the_frame_and_schedules_on_every_later_port)
{
    struct fake_driver i226 = connectx7;

    i226.name = "net_igc";
    i226.dpdk = 2311;
    fake = i226;
    open_with((struct port_config){.max_frame = 4000});
    assert_sources(STAMP_SOFTWARE, STAMP_HARDWARE);
    assert_says(warnings.messages[0], "frames this long");
    assert_near(fake_receive_prefixed(port, fake_ticks(fake_now - 5000)),
                fake_now - 5000 + SERIALISATION, FAKE_READ_TIME / 2);

    open_as(i226, STAMP_SCHEDULED, STAMP_HARDWARE);

    nanos_t time = fake_now + MILLISECOND;

    fake_send(port, &time, true);
    assert_near((nanos_t)fake.send_at, (nanos_t)fake_ticks(time), FAKE_READ_TIME / 2);
    open_with((struct port_config){.max_frame = 128, .receives_tests = true});
    assert_sources(STAMP_SCHEDULED, STAMP_HARDWARE);
    open_with((struct port_config){.max_frame = 128, .timestamps = TIMESTAMPS_SOFTWARE});
    assert_cannot_open("restart ippmeter");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(arrivals_are_reported_one_by_one_or_their_wait_is_stated),
        cmocka_unit_test(the_wire_is_described_as_it_is),
        cmocka_unit_test(speed_and_fec_are_forced_or_refused),
        cmocka_unit_test(a_port_that_opened_without_link_is_set_up_when_it_comes),
        cmocka_unit_test(the_workers_go_on_once_the_link_has_come),
        cmocka_unit_test(drops_are_counted_past_32_bits_and_pause_frames_are_seen),
        cmocka_unit_test(the_driver_tells_of_frames_that_should_be_gone),
        cmocka_unit_test(an_e830_schedules_in_steps_of_128_ns),
        cmocka_unit_test(gve_stamps_from_its_release_on_and_idpf_never),
        cmocka_unit_test(igc_stamps_before_the_frame_and_schedules_on_every_later_port),
    };

    fake_start();
    return stop_playing(cmocka_run_group_tests(tests, NULL, NULL));
}
