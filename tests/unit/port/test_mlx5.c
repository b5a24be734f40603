/* mlx5's two clocks, with each firmware setting and each host that it may meet. */
#include "played.h"

#define RECEIVER ((struct port_config){.max_frame = 128, .receives_tests = true})

/* Over two wraps of the counter's lower half. */
static void assert_keeps_time(nanos_t most_error)
{
    for (int i = 0; i < 40; i++) {
        pass(250 * MILLISECOND);

        nanos_t error = port_accuracy(port).clock_error;
        nanos_t first_bit = fake_now - MICROSECOND, time = fake_now + MILLISECOND;

        assert_in_range(error, 1, most_error);
        assert_near(fake_receive(port, fake_ticks(first_bit), true), first_bit + SERIALISATION,
                    error);
        if (port_info(port)->tx_source != STAMP_SCHEDULED)
            continue;
        fake_send(port, &time, false);
        assert_near((nanos_t)fake.send_at, (nanos_t)fake_ticks(time), error);
    }
    assert_int_equal(port_counters(port).clock_faults, 0);
}

static struct fake_driver from_factory(struct fake_driver driver, bool has_phc)
{
    driver.free_running = driver.unmapped = true;
    driver.has_phc = has_phc;
    driver.first_tick = 86400 * SECOND;
    return driver;
}

TEST(a_factory_connectx6_keeps_its_receive_stamps_and_names_the_setting)
{
    for (int i = 0; i < 4; i++) {
        struct fake_driver driver = from_factory(connectx6, i % 2);

        driver.ticks_per_nano *= i < 2 ? 1 : 0.15625;
        assert_falls_back(driver, STAMP_HARDWARE, "REAL_TIME_CLOCK_ENABLE=1");
        assert_string_equal(fake.devargs, "");
        assert_keeps_time(2 * FAKE_READ_TIME);
        open_with(RECEIVER);
        assert_sources(STAMP_SOFTWARE, STAMP_HARDWARE);
        assert_int_equal(warnings.count, 0);
        assert_keeps_time(2 * FAKE_READ_TIME);
    }
    open_with((struct port_config){.name = FAKE_ADDRESS ",tx_pp=500", .max_frame = 128});
    assert_cannot_open("misreads the clock");
}

TEST(a_factory_connectx7_schedules_on_its_free_counter)
{
    struct fake_driver driver = from_factory(connectx7, true);

    driver.schedules_with_tx_pp = true;
    open_as(driver, STAMP_SCHEDULED, STAMP_HARDWARE);
    assert_string_equal(fake.devargs, "");
    assert_keeps_time(2 * FAKE_READ_TIME);
}

TEST(the_real_time_clock_is_read_through_the_kernel_where_it_cannot_be_mapped)
{
    for (int i = 0; i < 4; i++) {
        struct fake_driver driver = i % 2 ? connectx6 : connectx7;

        driver.unmapped = driver.has_phc = true;
        /* A PTP master without a reference may count from any epoch. */
        driver.first_tick = i < 2 ? driver.first_tick : 5000 * SECOND;
        open_as(driver, STAMP_SCHEDULED, STAMP_HARDWARE);
        assert_keeps_time(2 * FAKE_READ_TIME);
        open_with(RECEIVER);
        assert_sources(STAMP_SOFTWARE, STAMP_HARDWARE);
        assert_keeps_time(2 * FAKE_READ_TIME);
    }
}

TEST(a_real_time_clock_that_nothing_can_read_is_refused)
{
    struct fake_driver driver = connectx7;

    driver.unmapped = true;
    assert_falls_back(driver, STAMP_SOFTWARE, "/dev/ptp*");
}

TEST(the_age_of_the_schedulers_reading_is_in_the_bound)
{
    open_as(connectx6, STAMP_SCHEDULED, STAMP_HARDWARE);
    assert_keeps_time(10 * MICROSECOND);
}

TEST(lost_sync_counts_against_every_trial_and_a_bad_fcs_is_seen)
{
    struct fake_driver driver = connectx6;

    driver.has_phc = true;
    open_as(driver, STAMP_SCHEDULED, STAMP_HARDWARE);
    fake.xstat = 1;
    fake.xstat_name = "rx_phy_crc_errors";
    assert_int_equal(port_counters(port).rx_errors, 1);
    assert_int_equal(port_counters(port).clock_faults, 0);
    fake.xstat_name = "tx_pp_sync_lost";

    uint64_t before = port_counters(port).clock_faults;

    assert_true(before > 0 && port_counters(port).clock_faults > before);
    fake.clock_code = -EIO;
    pass(5 * MILLISECOND);
    assert_rejected(fake_ticks(fake_now));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_factory_connectx6_keeps_its_receive_stamps_and_names_the_setting),
        cmocka_unit_test(a_factory_connectx7_schedules_on_its_free_counter),
        cmocka_unit_test(the_real_time_clock_is_read_through_the_kernel_where_it_cannot_be_mapped),
        cmocka_unit_test(a_real_time_clock_that_nothing_can_read_is_refused),
        cmocka_unit_test(the_age_of_the_schedulers_reading_is_in_the_bound),
        cmocka_unit_test(lost_sync_counts_against_every_trial_and_a_bad_fcs_is_seen),
    };

    fake_start();
    return stop_playing(cmocka_run_group_tests(tests, NULL, NULL));
}
