/* The NICs that fake_driver.h plays, and one port to open on them. */
#pragma once

#include <stdlib.h>

#include "../unit.h"
#include "fake_driver.h"
#include "port/eal/eal.h"

/* Of fake_receive()'s frame at 10 Gbit/s: 128 bytes, and 148 with preamble and gap. */
#define SERIALISATION 102
#define LINE_TIME 118
#define WRAP_32 ((int64_t)1 << 32)

static const struct fake_driver connectx5 = {
    .name = "mlx5_pci",
    .rx_offloads = RTE_ETH_RX_OFFLOAD_TIMESTAMP,
    .tx_offloads = RTE_ETH_TX_OFFLOAD_UDP_CKSUM,
    .ticks_per_nano = 0.15625 * (1 + 30e-6),
    .first_tick = 123456789012,
    .free_running = true,
};

static const struct fake_driver connectx6 = {
    .name = "mlx5_pci",
    .rx_offloads = RTE_ETH_RX_OFFLOAD_TIMESTAMP,
    .schedules_with_tx_pp = true,
    .ticks_per_nano = 1 - 20e-6,
    .first_tick = 1700000000 * SECOND,
};

static const struct fake_driver connectx7 = {
    .name = "mlx5_pci",
    .rx_offloads = RTE_ETH_RX_OFFLOAD_TIMESTAMP,
    .tx_offloads = RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP,
    .ticks_per_nano = 1 + 45e-6,
    .first_tick = 1700000000 * SECOND,
};

static const struct fake_driver e810 = {
    .name = "net_ice",
    .rx_offloads = RTE_ETH_RX_OFFLOAD_TIMESTAMP,
    .tx_offloads = RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
    .ticks_per_nano = 1 + 12e-6,
    .first_tick = 100 * SECOND,
    .tx_latency = 2000,
};

static struct port *port;
static struct warnings warnings;
static struct error err;

/* With receives_tests set, the port sends none. */
static inline void open_with(struct port_config config)
{
    port_close(port);
    warnings_free(&warnings);
    config.name = config.name ? config.name : FAKE_ADDRESS;
    config.queues = 1;
    config.sends_tests = !config.receives_tests;
    config.receives_tests = true;
    port = port_open(&config, &warnings, &err);
}

static inline void assert_sources(enum stamp_source tx, enum stamp_source rx)
{
    assert_accepted(port ? 0 : -1, &err);
    assert_string_equal(stamp_source_name(port_info(port)->tx_source), stamp_source_name(tx));
    assert_string_equal(stamp_source_name(port_info(port)->rx_source), stamp_source_name(rx));
}

static inline void assert_says(const char *message, const char *words)
{
    if (!strstr(message, words))
        fail_msg("\"%s\" lacks \"%s\"", message, words);
}

static inline void assert_cannot_open(const char *reason)
{
    assert_null(port);
    assert_int_equal(err.status, STATUS_CANNOT_MEASURE);
    assert_says(err.message, reason);
}

static inline void open_as(struct fake_driver driver, enum stamp_source tx, enum stamp_source rx)
{
    fake = driver;
    open_with((struct port_config){.max_frame = 128});
    assert_sources(tx, rx);
}

/* Software takes over with a warning, and --timestamps hardware is refused, for one reason. */
static inline void assert_falls_back(struct fake_driver driver, enum stamp_source rx,
                                     const char *reason)
{
    fake = driver;
    open_with((struct port_config){.max_frame = 128, .timestamps = TIMESTAMPS_HARDWARE});
    assert_cannot_open(reason);
    open_as(driver, STAMP_SOFTWARE, rx);
    /* The other is of the wait for a software stamp. */
    assert_int_equal(warnings.count, 1 + (rx == STAMP_SOFTWARE && port_info(port)->rx_hold));
    assert_says(warnings.messages[warnings.count - 1], reason);
}

static inline void pass(nanos_t span)
{
    for (nanos_t end = fake_now + span; fake_now < end;) {
        fake_now += MILLISECOND;
        port_poll(port);
    }
}

static inline void assert_near(nanos_t value, nanos_t truth, nanos_t tolerance)
{
    if (value == NANOS_UNDEFINED || llabs(value - truth) > tolerance)
        fail_msg("%ld is not within %ld of %ld", value, tolerance, truth);
}

/* A frame whose first bit came just now, and whose stamp the driver got wrong by so many ticks. */
static inline void assert_stamped_truly(int64_t fault)
{
    nanos_t first_bit = fake_now - MICROSECOND;
    nanos_t stamp = fake_receive(port, fake_ticks(first_bit) + (uint64_t)fault, true);

    assert_near(stamp, first_bit + SERIALISATION, FAKE_READ_TIME / 2);
    assert_near(stamp, first_bit + SERIALISATION, port_accuracy(port).clock_error);
}

static inline void assert_rejected(uint64_t field)
{
    uint64_t before = port_counters(port).rx_stamps_rejected;

    assert_int_equal(fake_receive(port, field, true), NANOS_UNDEFINED);
    assert_int_equal(port_counters(port).rx_stamps_rejected, before + 1);
}

static inline int stop_playing(int failed)
{
    port_close(port);
    warnings_free(&warnings);
    eal_stop();
    return failed;
}
