/* The code that calls DPDK's clock, latch and offloads, against what each driver is known to do. */
#include "played.h"

TEST(ticks_become_nanoseconds_within_the_stated_bound)
{
    open_as(connectx5, STAMP_SOFTWARE, STAMP_HARDWARE);
    assert_true(port_info(port)->udp_checksum_offload);
    for (int i = 0; i < 100; i++) {
        pass(100 * MILLISECOND);
        assert_stamped_truly(0);
    }
    assert_in_range(port_accuracy(port).clock_error, FAKE_READ_TIME / 4, 2 * FAKE_READ_TIME);
    assert_int_equal(port_counters(port).clock_faults, 0);
}

TEST(ticks_are_refused_where_nanoseconds_are_needed)
{
    struct fake_driver slow = e810;

    slow.ticks_per_nano = 0.15625;
    assert_falls_back(slow, STAMP_SOFTWARE, "ticks every 6.4 ns");
}

TEST(a_field_without_its_flag_is_no_stamp)
{
    open_as(connectx7, STAMP_SCHEDULED, STAMP_HARDWARE);
    assert_int_equal(fake_receive(port, fake_ticks(fake_now), false), NANOS_UNDEFINED);
    assert_int_equal(port_counters(port).rx_stamps_missing, 1);
    assert_int_equal(port_counters(port).rx_stamps_rejected, 0);
    assert_stamped_truly(0);
}

TEST(a_stamp_out_of_range_is_rejected)
{
    open_as(connectx7, STAMP_SCHEDULED, STAMP_HARDWARE);
    assert_stamped_truly(0);
    assert_rejected(0);
    assert_rejected(UINT64_MAX);
    assert_rejected(fake_ticks(fake_now + 2 * MILLISECOND));
    assert_rejected(fake_ticks(fake_now - 20 * MILLISECOND));
    assert_rejected(fake_ticks(fake_now) + WRAP_32);
    assert_stamped_truly(0);
}

TEST(the_jump_of_4_29_seconds_is_undone)
{
    open_as(e810, STAMP_LATCHED, STAMP_HARDWARE);
    for (int64_t turns = -2; turns <= 100; turns++) {
        pass(MILLISECOND);
        assert_stamped_truly(turns * WRAP_32);
    }

    assert_rejected(fake_ticks(fake_now) + WRAP_32 / 2);

    /* Once the ring has not been seen empty for a whole turn, two times fit the 32 bits. */
    pass(5 * SECOND);
    assert_rejected(fake_ticks(fake_now));
}

TEST(an_advertised_offload_is_not_trusted_without_a_profile)
{
    static const char *const drivers[] = {"net_igc", "net_bnxt"};

    FOR_EACH (name, drivers) {
        struct fake_driver driver = connectx7;

        driver.name = *name;
        open_as(driver, STAMP_SOFTWARE, STAMP_SOFTWARE);
        assert_int_equal(fake.conf.rxmode.offloads | fake.conf.txmode.offloads, 0);
        open_with((struct port_config){.max_frame = 128, .timestamps = TIMESTAMPS_HARDWARE});
        assert_null(port);
        assert_int_equal(fake.frames, 0);
    }
}

TEST(software_stamps_leave_the_nic_alone)
{
    fake = e810;
    open_with((struct port_config){.max_frame = 128, .timestamps = TIMESTAMPS_SOFTWARE});
    assert_sources(STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_int_equal(fake.conf.rxmode.offloads | fake.conf.txmode.offloads, 0);
    assert_false(fake.timesync_enabled);
    assert_int_equal(warnings.count, 1);
    assert_says(warnings.messages[0], "holds arrivals for up to 4us");
}

TEST(a_clock_that_does_not_work_is_found_at_the_start)
{
    struct fake_driver driver = e810;

    driver.stopped_at = fake_now;
    assert_falls_back(driver, STAMP_SOFTWARE, "its clock stands still");
    driver = e810;
    driver.enable_code = -1;
    assert_falls_back(driver, STAMP_SOFTWARE, "cannot start the clock");
    driver = connectx7;
    driver.clock_code = EOPNOTSUPP;
    assert_falls_back(driver, STAMP_SOFTWARE, "cannot be read");
}

TEST(ice_in_safe_mode_has_no_stamps)
{
    struct fake_driver driver = e810;

    driver.rx_offloads = 0;
    assert_falls_back(driver, STAMP_SOFTWARE, "for lack of firmware");
}

TEST(a_clock_that_stops_gives_no_stamps_until_it_runs)
{
    open_as(e810, STAMP_LATCHED, STAMP_HARDWARE);
    pass(10 * MILLISECOND);
    fake.stopped_at = fake_now;
    pass(4 * MILLISECOND);
    assert_rejected(fake_ticks(fake_now));
    pass(SECOND);
    /* The first reading after the stop may look like a step. */
    assert_in_range(port_counters(port).clock_faults, 1, 2);

    fake.first_tick -= fake_now - fake.stopped_at;
    fake.stopped_at = 0;
    pass(2 * MILLISECOND);
    assert_stamped_truly(0);
}

TEST(a_clock_that_loses_its_sync_gives_no_stamps)
{
    open_as(connectx6, STAMP_SCHEDULED, STAMP_HARDWARE);
    fake.clock_code = -EIO;
    pass(5 * MILLISECOND);
    assert_rejected(fake_ticks(fake_now));
    assert_int_equal(port_counters(port).clock_faults, 1);
}

TEST(a_step_is_followed_and_counted_unless_it_came_before_the_test)
{
    open_as(e810, STAMP_LATCHED, STAMP_HARDWARE);
    /* From DPDK 24.11, opening the NIC's other port sets their clock to the time of day. */
    fake.first_tick += 1700000000 * SECOND;
    pass(SECOND);
    assert_stamped_truly(0);
    assert_int_equal(port_counters(port).clock_faults, 0);
    assert_in_range(port_accuracy(port).clock_error, 1, 5 * MICROSECOND);

    fake.first_tick -= 300 * MICROSECOND;
    pass(SECOND);
    assert_stamped_truly(0);
    assert_int_equal(port_counters(port).clock_faults, 1);
    assert_true(port_accuracy(port).clock_error >= 300 * MICROSECOND);
}

static void send_samples(unsigned count, nanos_t gap)
{
    while (count-- > 0) {
        fake_send(port, NULL, false);
        pass(gap);
    }
}

TEST(the_latch_measures_hsource)
{
    struct fake_driver driver = e810;

    driver.tx_jitter = 4000;
    open_as(driver, STAMP_LATCHED, STAMP_HARDWARE);

    struct port_accuracy first = port_accuracy(port);

    assert_near(port_queue(port, 0)->tx_correction, 4000, first.latch_doubt + FAKE_READ_TIME / 2);
    send_samples(3000, MILLISECOND);

    struct port_accuracy last = port_accuracy(port);

    assert_int_equal(last.latch_samples, first.latch_samples + 3000);
    assert_int_equal(port_queue(port, 0)->tx_correction, last.latch_correction);
    assert_near(last.latch_correction, 4000, FAKE_READ_TIME / 2);
    assert_near(last.latch_spread, 1900, 300);
    assert_in_range(last.latch_doubt, 50, first.latch_doubt / 2);
}

TEST(a_stale_or_empty_latch_corrects_nothing)
{
    open_as(e810, STAMP_LATCHED, STAMP_HARDWARE);

    struct port_accuracy before = port_accuracy(port);

    for (fake.latch = LATCH_SILENT; fake.latch <= LATCH_EMPTY; fake.latch++)
        send_samples(5, 20 * MILLISECOND);
    assert_int_equal(port_counters(port).tx_stamps_missing, 5);
    assert_int_equal(port_counters(port).tx_stamps_rejected, 10);
    assert_int_equal(port_accuracy(port).latch_samples, before.latch_samples);
    assert_int_equal(port_queue(port, 0)->tx_correction, before.latch_correction);

    /* A value that was never read is new, but still an earlier frame's. */
    fake.latch = LATCH_STALE;
    fake.latched = fake_ticks(fake_now - MILLISECOND);
    send_samples(1, 20 * MILLISECOND);
    assert_int_equal(port_counters(port).tx_stamps_rejected, 11);

    fake.latch = LATCH_WORKS;
    send_samples(1, MILLISECOND);
    assert_int_equal(port_accuracy(port).latch_samples, before.latch_samples + 1);
}

TEST(a_latch_that_never_works_is_found_at_the_start)
{
    struct fake_driver driver = e810;

    for (driver.latch = LATCH_SILENT; driver.latch <= LATCH_EMPTY; driver.latch++)
        assert_falls_back(driver, STAMP_HARDWARE, "no fresh stamps");
    driver = e810;
    driver.ignores_multi_segs = true;
    assert_falls_back(driver, STAMP_HARDWARE, "ignores the latch");
}

TEST(a_scheduled_frame_carries_its_time_in_the_nics_ticks)
{
    open_as(connectx7, STAMP_SCHEDULED, STAMP_HARDWARE);
    assert_string_equal(fake.devargs, "");

    nanos_t asked = fake_now + 500 * MICROSECOND;
    nanos_t time = asked;

    fake_send(port, &time, false);
    assert_int_equal(time, asked);
    assert_near((nanos_t)fake.send_at, (nanos_t)fake_ticks(asked), FAKE_READ_TIME / 2);

    /* Both stamps come from one clock, so the error of its fit cancels. */
    fake_now = asked + MICROSECOND;
    assert_near(fake_receive(port, fake.send_at + 50, true) - time, 50 + SERIALISATION, 1);
}

TEST(tx_pp_rounds_times_up_and_leaves_no_gap_in_a_burst)
{
    open_as(connectx6, STAMP_SCHEDULED, STAMP_HARDWARE);
    assert_string_equal(fake.devargs, "tx_pp=500");
    assert_int_equal(port_accuracy(port).tx_resolution, 500);
    for (int i = 0; i < 50; i++) {
        nanos_t asked = fake_now + 10 * MICROSECOND + (nanos_t)37 * i;
        nanos_t time = asked;

        fake_send(port, &time, false);
        assert_in_range(time - asked, 0, 500);

        uint64_t first = fake.send_at;

        assert_true(fake.send_at != 0 && fake.send_at % 500 == 0);
        assert_near(fake_receive(port, fake.send_at, true) - time, SERIALISATION, 1);

        asked = time += LINE_TIME;
        fake_send(port, &time, true);
        assert_int_equal(time, asked);
        assert_int_equal(fake.send_at, 0);

        /* The first frame that is due after the next step must wait for that step. */
        asked = time += 4 * (nanos_t)LINE_TIME;
        fake_send(port, &time, true);
        assert_int_equal(time, asked);
        assert_int_equal(fake.send_at, first + 500);
        pass(MILLISECOND);
    }
}

TEST(another_tx_pp_than_the_profiles_is_refused)
{
    fake = connectx6;
    open_with((struct port_config){.name = FAKE_ADDRESS ",tx_pp=5000", .max_frame = 128});
    assert_refused(port ? 0 : -1, &err, "contradict tx_pp=500,");
}

TEST(an_older_mlx5_cannot_schedule)
{
    assert_falls_back(connectx5, STAMP_HARDWARE, "cannot send at a given time");
}

TEST(the_nics_own_counts_are_read)
{
    open_as(connectx6, STAMP_SCHEDULED, STAMP_HARDWARE);
    fake.stats = (struct rte_eth_stats){.imissed = 5, .rx_nombuf = 1000, .ierrors = 2};
    fake.xstat = 30;
    fake.xstat_name = "rx_phy_discard_packets";
    assert_int_equal(port_counters(port).rx_dropped, 35);
    assert_int_equal(port_counters(port).rx_errors, 2);
    assert_int_equal(port_counters(port).schedule_missed, 0);
    fake.xstat_name = "tx_pp_timestamp_past_errors";
    assert_int_equal(port_counters(port).rx_dropped, 5);
    assert_int_equal(port_counters(port).schedule_missed, 30);
}

TEST(a_virtual_function_stamps_on_its_parents_clock)
{
    struct fake_driver driver = e810;

    driver.name = "net_iavf";
    driver.clock_code = -ENOTSUP;
    assert_falls_back(driver, STAMP_SOFTWARE, "its physical function");
    driver.has_phc = true;
    open_as(driver, STAMP_SOFTWARE, STAMP_HARDWARE);
    pass(SECOND);
    assert_stamped_truly(WRAP_32);
}

TEST(without_link_a_sender_stops_and_a_reflector_warns)
{
    fake = e810;
    fake.link_down = true;
    open_with((struct port_config){.max_frame = 128});
    assert_null(port);
    assert_says(err.message, "check the cable");
    open_with((struct port_config){0});
    assert_sources(STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_says(warnings.messages[warnings.count - 1], "in software: its link is down");
}

TEST(only_a_real_loopback_is_asked_of_the_nic)
{
    struct port_config looped = {.max_frame = 128, .loopback = true};

    fake = (struct fake_driver){.name = "net_i40e"};
    open_with(looped);
    assert_int_equal(fake.conf.lpbk_mode, 1);
    assert_says(port_info(port)->loopback, "the NIC up to its MAC");

    fake = e810;
    open_with(looped);
    assert_sources(STAMP_SOFTWARE, STAMP_SOFTWARE);
    assert_int_equal(fake.conf.lpbk_mode, 0);
    assert_says(port_info(port)->loopback, "not the NIC");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ticks_become_nanoseconds_within_the_stated_bound),
        cmocka_unit_test(ticks_are_refused_where_nanoseconds_are_needed),
        cmocka_unit_test(a_field_without_its_flag_is_no_stamp),
        cmocka_unit_test(a_stamp_out_of_range_is_rejected),
        cmocka_unit_test(the_jump_of_4_29_seconds_is_undone),
        cmocka_unit_test(an_advertised_offload_is_not_trusted_without_a_profile),
        cmocka_unit_test(software_stamps_leave_the_nic_alone),
        cmocka_unit_test(a_clock_that_does_not_work_is_found_at_the_start),
        cmocka_unit_test(ice_in_safe_mode_has_no_stamps),
        cmocka_unit_test(a_clock_that_stops_gives_no_stamps_until_it_runs),
        cmocka_unit_test(a_clock_that_loses_its_sync_gives_no_stamps),
        cmocka_unit_test(a_step_is_followed_and_counted_unless_it_came_before_the_test),
        cmocka_unit_test(the_latch_measures_hsource),
        cmocka_unit_test(a_stale_or_empty_latch_corrects_nothing),
        cmocka_unit_test(a_latch_that_never_works_is_found_at_the_start),
        cmocka_unit_test(a_scheduled_frame_carries_its_time_in_the_nics_ticks),
        cmocka_unit_test(tx_pp_rounds_times_up_and_leaves_no_gap_in_a_burst),
        cmocka_unit_test(another_tx_pp_than_the_profiles_is_refused),
        cmocka_unit_test(an_older_mlx5_cannot_schedule),
        cmocka_unit_test(the_nics_own_counts_are_read),
        cmocka_unit_test(a_virtual_function_stamps_on_its_parents_clock),
        cmocka_unit_test(without_link_a_sender_stops_and_a_reflector_warns),
        cmocka_unit_test(only_a_real_loopback_is_asked_of_the_nic),
    };

    fake_start();
    return stop_playing(cmocka_run_group_tests(tests, NULL, NULL));
}
