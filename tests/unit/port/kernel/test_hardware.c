/* The branch for a NIC's own stamps. The calls that would reach a driver are wrapped, and play a
 * NIC on a0 whose clock has its own epoch and rate. It stamps when the real kernel does. */
#include <errno.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <string.h>
#include <sys/socket.h>

#include <linux/errqueue.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>

#include "clock/phc.h"
#include "port/eal/eal.h"
#include "port/kernel/private.h"
#include "veth.h"

#define NIC_EPOCH (1234 * SECOND)
#define DRIFT 50e-6
#define READ_TIME 100
#define TOLERANCE 5

static struct fake_nic {
    bool ptp_only;       /* it does not offer to stamp every arrival */
    bool narrows_filter; /* it offers that, and then does not */
    bool not_permitted;
    bool clock_stopped;
    bool rx_unstamped;  /* frames arrive while the port opens, and bear no stamp */
    unsigned tx_stride; /* only one in so many frames gets a stamp */
    bool tx_stale;
    struct hwtstamp_config config;

    nanos_t born;
    unsigned tx_count;
    nanos_t last_tx; /* on the timeline */
} nic;

static nanos_t nic_time(nanos_t time)
{
    nanos_t age = nic.clock_stopped ? 0 : time - nic.born;

    return NIC_EPOCH + age + (nanos_t)((double)age * DRIFT);
}

static int configure(struct hwtstamp_config *config)
{
    if (nic.not_permitted) {
        errno = EPERM;
        return -1;
    }
    if (nic.narrows_filter && config->rx_filter == HWTSTAMP_FILTER_ALL)
        config->rx_filter = HWTSTAMP_FILTER_PTP_V2_EVENT;
    nic.config = *config;
    return 0;
}

static void restamp_sent(struct scm_timestamping *times)
{
    nanos_t time = nanos_from_timespec(times->ts[0]) - host_clock_step();
    nanos_t stamp = nic_time(nic.tx_stale ? time - SECOND : time);

    *times = (struct scm_timestamping){0};
    if (nic.config.tx_type != HWTSTAMP_TX_ON || (nic.tx_stride && nic.tx_count++ % nic.tx_stride))
        return;
    times->ts[2] = (struct timespec){stamp / SECOND, stamp % SECOND};
    nic.last_tx = time;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
int __real_ioctl(int fd, unsigned long what, void *argument);
int __wrap_ioctl(int fd, unsigned long what, void *argument);
__typeof__(setsockopt) __real_setsockopt, __wrap_setsockopt;
__typeof__(recvmmsg) __real_recvmmsg, __wrap_recvmmsg;
__typeof__(phc_open) __wrap_phc_open;
__typeof__(phc_read) __wrap_phc_read;

static int hardware_fd = -1; /* the socket that has asked for the NIC's send stamps */

int __wrap_ioctl(int fd, unsigned long what, void *argument)
{
    struct ifreq *request = argument;

    if (what == SIOCSHWTSTAMP)
        return configure((void *)request->ifr_data);
    if (what == SIOCGHWTSTAMP) {
        memcpy(request->ifr_data, &nic.config, sizeof nic.config);
        return 0;
    }
    int result = __real_ioctl(fd, what, argument);

    if (what != SIOCETHTOOL || strcmp(request->ifr_name, "a0") != 0)
        return result;
    struct ethtool_ts_info *info = (void *)request->ifr_data;

    if (info->cmd == ETHTOOL_GET_TS_INFO) {
        info->phc_index = 0;
        info->so_timestamping |= SOF_TIMESTAMPING_RAW_HARDWARE;
        info->tx_types = 1 << HWTSTAMP_TX_ON;
        info->rx_filters = 1 << (nic.ptp_only ? HWTSTAMP_FILTER_PTP_V2_EVENT : HWTSTAMP_FILTER_ALL);
    }
    return result;
}

int __wrap_setsockopt(int fd, int level, int option, const void *value, socklen_t size)
{
    if (level != SOL_SOCKET || option != SO_TIMESTAMPING)
        return __real_setsockopt(fd, level, option, value, size);
    unsigned flags = *(const unsigned *)value;

    if (fd == hardware_fd)
        hardware_fd = -1;
    if (flags & SOF_TIMESTAMPING_TX_HARDWARE) {
        flags |= SOF_TIMESTAMPING_TX_SOFTWARE | SOF_TIMESTAMPING_SOFTWARE;
        hardware_fd = fd;
    }
    if (flags & SOF_TIMESTAMPING_RX_HARDWARE)
        flags |= SOF_TIMESTAMPING_RX_SOFTWARE;
    return __real_setsockopt(fd, level, option, &flags, size);
}

int __wrap_recvmmsg(int fd, struct mmsghdr *messages, unsigned most, int flags,
                    struct timespec *timeout)
{
    int count = __real_recvmmsg(fd, messages, most, flags, timeout);

    for (int i = 0; i < count && fd == hardware_fd; i++)
        for (struct cmsghdr *part = CMSG_FIRSTHDR(&messages[i].msg_hdr); part;
             part = CMSG_NXTHDR(&messages[i].msg_hdr, part))
            if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_TIMESTAMPING)
                restamp_sent((void *)CMSG_DATA(part));
    return count;
}

int __wrap_phc_open(const char *interface)
{
    assert_string_equal(interface, "a0");
    return open("/dev/null", O_RDONLY);
}

bool __wrap_phc_read(int phc, struct clock_reading *reading)
{
    nanos_t now = host_kernel_now();

    (void)phc;
    if (nic.rx_unstamped)
        send_numbers(FAR, 0, 1);
    *reading = (struct clock_reading){now - READ_TIME, nic_time(now), now + READ_TIME};
    return true;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static struct port *open_nic(struct fake_nic behaviour, enum timestamps timestamps)
{
    nic = behaviour;
    nic.born = host_kernel_now();
    assert_non_null(try_open(FAR, (struct port_config){.timestamps = TIMESTAMPS_SOFTWARE}));
    return try_open(NEAR, (struct port_config){.timestamps = timestamps});
}

/* Sends a frame to the NIC and returns the port's stamp. A shift of NANOS_UNDEFINED leaves the
 * kernel's stamp in the ring, as a NIC does that has none to give. */
static nanos_t arrival(unsigned size, nanos_t shift, nanos_t *truth)
{
    const struct kernel_receiver *ring = &((struct kernel_port *)ports[NEAR])->receiver;
    struct tpacket2_hdr *slot = (void *)(ring->ring + (size_t)ring->next * ring->slot_size);
    nanos_t stamp;

    assert_true(ring->next < ring->slots_per_block);
    send_frame(FAR, make_frame(FAR, 0, size, 0));
    assert_true(slot->tp_status & TP_STATUS_TS_SOFTWARE);
    *truth = slot->tp_sec * SECOND + slot->tp_nsec - host_clock_step();
    if (shift != NANOS_UNDEFINED) {
        slot->tp_status ^= TP_STATUS_TS_SOFTWARE | TP_STATUS_TS_RAW_HARDWARE;
        slot->tp_sec = (nic_time(*truth) + shift) / SECOND;
        slot->tp_nsec = (nic_time(*truth) + shift) % SECOND;
    }
    rte_pktmbuf_free(next_frame(NEAR, &stamp));
    return stamp;
}

static void assert_sources(enum stamp_source tx, enum stamp_source rx, const char *warning)
{
    assert_non_null(ports[NEAR]);
    assert_int_equal(port_info(ports[NEAR])->tx_source, tx);
    assert_int_equal(port_info(ports[NEAR])->rx_source, rx);
    assert_int_equal(warnings.count, warning != NULL);
    if (warning && !strstr(warnings.messages[0], warning))
        fail_msg("%s", warnings.messages[0]);
}

static void stamps_come_out_on_the_timeline(void **state)
{
    nanos_t truth;

    (void)state;
    open_nic((struct fake_nic){0}, TIMESTAMPS_HARDWARE);
    assert_sources(STAMP_HARDWARE, STAMP_HARDWARE, NULL);
    send_numbers(NEAR, 0, 1);
    nanos_t stamp = next_tx_stamp(NEAR);

    assert_in_range(stamp, nic.last_tx - TOLERANCE, nic.last_tx + TOLERANCE);
    /* A delay ends with the last bit: 1250 bytes take 1000 ns at veth's 10 Gbit/s. */
    stamp = arrival(1250 - FCS_SIZE, 0, &truth);
    assert_in_range(stamp, truth + 1000 - TOLERANCE, truth + 1000 + TOLERANCE);
    assert_true(port_accuracy(ports[NEAR]).clock_error >= READ_TIME);

    port_close(ports[NEAR]);
    ports[NEAR] = NULL;
    assert_int_equal(nic.config.tx_type, HWTSTAMP_TX_OFF);
    assert_int_equal(nic.config.rx_filter, HWTSTAMP_FILTER_NONE);
}

static void bad_stamps_are_counted_and_never_replaced(void **state)
{
    nanos_t truth;

    (void)state;
    assert_non_null(open_nic((struct fake_nic){0}, TIMESTAMPS_AUTO));
    drain(NEAR);
    assert_int_equal(arrival(60, NANOS_UNDEFINED, &truth), NANOS_UNDEFINED);
    assert_int_equal(arrival(60, (nanos_t)1 << 32, &truth), NANOS_UNDEFINED);
    assert_int_equal(arrival(60, -((nanos_t)1 << 32), &truth), NANOS_UNDEFINED);
    nic.tx_stale = true;
    send_numbers(NEAR, 0, 1);
    assert_int_equal(next_tx_stamp(NEAR), NANOS_UNDEFINED);
    nic.tx_stale = false;
    nic.tx_stride = 2;
    send_numbers(NEAR, 1, 3);
    for (int i = 0; i < 3; i++)
        assert_int_equal(next_tx_stamp(NEAR) == NANOS_UNDEFINED, i == 1);

    struct port_counters counters = port_counters(ports[NEAR]);

    assert_int_equal(counters.rx_stamps_missing, 1);
    assert_int_equal(counters.rx_stamps_rejected, 2);
    assert_int_equal(counters.tx_stamps_rejected, 1);
    assert_int_equal(counters.tx_stamps_missing, 1);
}

struct shortfall {
    struct fake_nic nic;
    enum stamp_source tx, rx;
    const char *warning;
};

static void falls_back(void **state)
{
    const struct shortfall *shortfall = *state;

    open_nic(shortfall->nic, TIMESTAMPS_AUTO);
    assert_sources(shortfall->tx, shortfall->rx, shortfall->warning);
    nic.rx_unstamped = false;
    send_numbers(NEAR, 0, 1);
    assert_int_not_equal(next_tx_stamp(NEAR), NANOS_UNDEFINED);
    port_close(ports[NEAR]);
    ports[NEAR] = NULL;
    assert_memory_equal(&nic.config, &shortfall->nic.config, sizeof nic.config);
}

#define FALLS_BACK(name, tx, rx, warning, ...)                                                     \
    {                                                                                              \
        name, falls_back, veth_setup, veth_teardown,                                               \
            &(struct shortfall){{__VA_ARGS__}, STAMP_##tx, STAMP_##rx, warning},                   \
    }

static void insisting_refuses_a_fallback(void **state)
{
    (void)state;
    assert_null(open_nic((struct fake_nic){.narrows_filter = true}, TIMESTAMPS_HARDWARE));
    assert_int_equal(err.status, STATUS_CANNOT_MEASURE);
    assert_non_null(strstr(err.message, "only some arrivals"));
    assert_int_equal(nic.config.tx_type, HWTSTAMP_TX_OFF);
}

static void stamping_stays_on_for_a_ptp4l_that_came_later(void **state)
{
    char folder[] = "/tmp/ippmeter-XXXXXX";
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int ptp4l = socket(AF_UNIX, SOCK_DGRAM, 0);

    (void)state;
    assert_non_null(open_nic((struct fake_nic){0}, TIMESTAMPS_AUTO));
    assert_non_null(mkdtemp(folder));
    snprintf(address.sun_path, sizeof address.sun_path, "%s/ptp4l", folder);
    assert_int_equal(bind(ptp4l, (struct sockaddr *)&address, sizeof address), 0);
    setenv("IPPMETER_PTP_SOCKET", address.sun_path, 1);
    port_close(ports[NEAR]);
    ports[NEAR] = NULL;
    setenv("IPPMETER_PTP_SOCKET", "", 1);
    close(ptp4l);
    unlink(address.sun_path);
    rmdir(folder);
    assert_int_equal(nic.config.tx_type, HWTSTAMP_TX_ON);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        VETH_TEST(stamps_come_out_on_the_timeline),
        VETH_TEST(bad_stamps_are_counted_and_never_replaced),
        VETH_TEST(insisting_refuses_a_fallback),
        FALLS_BACK("ptp_only", HARDWARE, KERNEL, NULL, .ptp_only = true),
        FALLS_BACK("no_rx_stamps", HARDWARE, KERNEL, "arrived without", .rx_unstamped = true),
        FALLS_BACK("one_tx_slot", KERNEL, HARDWARE, "every frame of a burst", .tx_stride = 7),
        FALLS_BACK("stale_tx", KERNEL, HARDWARE, "no valid one", .tx_stale = true),
        FALLS_BACK("stopped_clock", KERNEL, KERNEL, "does not run", .clock_stopped = true),
        FALLS_BACK("not_permitted", KERNEL, KERNEL, "CAP_NET_ADMIN", .not_permitted = true),
        FALLS_BACK("ptp4l_runs", KERNEL, KERNEL, "ptp4l",
                   .config = {0, HWTSTAMP_TX_ON, HWTSTAMP_FILTER_PTP_V2_EVENT}),
        FALLS_BACK("ptp4l_stamps_all", KERNEL, HARDWARE, "ptp4l",
                   .config = {0, HWTSTAMP_TX_ON, HWTSTAMP_FILTER_ALL}),
        VETH_TEST(stamping_stays_on_for_a_ptp4l_that_came_later),
    };

    setenv("IPPMETER_PTP_SOCKET", "", 1);

    if (!veth_start())
        return EXIT_SKIPPED;
    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    eal_stop();
    return failed;
}
