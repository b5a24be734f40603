/* Chooses between the NIC's stamps, the kernel's and none, and keeps the NIC's clock fitted. */
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "clock/host.h"
#include "clock/phc.h"
#include "clock/sync.h"
#include "port/kernel/private.h"

#define PHC_SETTLE (300 * MILLISECOND)
#define PHC_READ_INTERVAL (10 * MILLISECOND)
#define PHC_SETTLE_TRIES 100
#define PROBES 8
/* The kernel starts to stamp arrivals from a work queue, some time after it was asked to. */
#define RX_STAMPING_DELAY (20 * MILLISECOND)

/* The directions in which the NIC's stamps are still hoped for, and why one was given up. */
struct choice {
    bool tx;
    bool rx;
    const char *obstacle;
};

nanos_t stamps_convert(const struct kernel_port *port, enum stamp_source source,
                       const struct realtime_view *realtime, nanos_t stamp, struct stamp_span span)
{
    nanos_t likely_from = span.likely_from - STAMP_SLACK, to = span.to + STAMP_SLACK;
    nanos_t time;

    if (source == STAMP_HARDWARE) {
        time = clock_line_time(clock_fit_line(&port->nic.fit), (uint64_t)stamp);
        bool running = atomic_load_explicit(&port->nic.running, memory_order_relaxed);

        return running && time >= likely_from && time <= to ? time : NANOS_UNDEFINED;
    }
    time = realtime_view_convert(realtime, stamp, likely_from, to);
    if (time == NANOS_UNDEFINED)
        time = realtime_view_convert(realtime, stamp, span.from - STAMP_SLACK, to);
    return time;
}

static void read_nic_clock(struct kernel_nic_clock *nic)
{
    struct clock_reading reading;

    nic->read_at = host_now();
    if (!phc_read(nic->phc, &reading))
        return;

    bool running = clock_fit_add(&nic->fit, reading) == CLOCK_TRACKING;

    nic->faults += nic->running && !running;
    nic->running = running;
}

void stamps_poll(struct kernel_port *port)
{
    const struct port_info *info = &port->port.info;
    struct port_accuracy *worst = &port->accuracy;

    if (info->rx_source == STAMP_SOFTWARE) {
        worst->clock_error = RTE_MAX(worst->clock_error, host_clock_error());
        worst->rate_error = RTE_MAX(worst->rate_error, host_clock_rate_error());
    }
    if (info->tx_source != STAMP_HARDWARE && info->rx_source != STAMP_HARDWARE)
        return;
    if (host_now() - port->nic.read_at >= PHC_READ_INTERVAL)
        read_nic_clock(&port->nic);
    worst->clock_error = RTE_MAX(worst->clock_error, port->nic.fit.offset_error);
    worst->rate_error = RTE_MAX(worst->rate_error, port->nic.fit.rate_error);
}

static bool nic_stamping(const struct kernel_port *port, unsigned long what,
                         struct hwtstamp_config *config)
{
    struct ifreq request = {.ifr_data = (void *)config};

    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", port->interface.name);
    return ioctl(port->fd, what, &request) == 0;
}

void stamps_close(struct kernel_port *port)
{
    /* A ptp4l that has started meanwhile asked for stamps once, and does not ask again. */
    if (port->nic.changed && !clock_sync_has_ptp4l())
        nic_stamping(port, SIOCSHWTSTAMP, &(struct hwtstamp_config){0});
    if (port->nic.phc >= 0)
        close(port->nic.phc);
    port->nic.changed = false;
    port->nic.phc = -1;
}

static void rule_out(struct choice *choice, bool tx, bool rx, const char *obstacle)
{
    if ((choice->tx && tx) || (choice->rx && rx))
        choice->obstacle = obstacle;
    choice->tx &= !tx;
    choice->rx &= !rx;
}

static void enable_nic_stamping(struct kernel_port *port, struct choice *choice, bool insisted_on)
{
    struct hwtstamp_config config = {0};

    if (nic_stamping(port, SIOCGHWTSTAMP, &config) &&
        (config.tx_type != HWTSTAMP_TX_OFF || config.rx_filter != HWTSTAMP_FILTER_NONE)) {
        /* Many NICs stamp one sent frame at a time, and the other program would lose its turn. */
        rule_out(choice, config.tx_type == HWTSTAMP_TX_OFF || !insisted_on,
                 config.rx_filter != HWTSTAMP_FILTER_ALL,
                 "another program, such as ptp4l, has set which frames the NIC stamps; stop it "
                 "and reset that with hwstamp_ctl");
        return;
    }
    /* Both directions, since a second port or process on this interface will leave it as it is. */
    config = (struct hwtstamp_config){
        .tx_type = port->interface.stamps.hardware_tx ? HWTSTAMP_TX_ON : HWTSTAMP_TX_OFF,
        .rx_filter =
            port->interface.stamps.hardware_rx ? HWTSTAMP_FILTER_ALL : HWTSTAMP_FILTER_NONE,
    };
    port->nic.changed = nic_stamping(port, SIOCSHWTSTAMP, &config);
    if (!port->nic.changed)
        rule_out(choice, true, true,
                 errno == EPERM ? "turning them on needs CAP_NET_ADMIN; run with sudo"
                                : "the driver refused to turn them on");
    rule_out(choice, false, config.rx_filter != HWTSTAMP_FILTER_ALL,
             "the NIC stamps only some arrivals");
}

static void fit_nic_clock(struct kernel_nic_clock *nic, struct choice *choice)
{
    clock_fit_init(&nic->fit, &(struct clock_fit_config){.settle = PHC_SETTLE});
    for (int i = 0; i < PHC_SETTLE_TRIES && !nic->running; i++) {
        nanos_sleep(PHC_READ_INTERVAL);
        host_clock_poll();
        read_nic_clock(nic);
    }
    if (!nic->running)
        rule_out(choice, true, true, "the NIC's clock does not run, or cannot be read");
}

static int apply(struct kernel_port *port, enum stamp_source tx, enum stamp_source rx)
{
    static const unsigned numbered = SOF_TIMESTAMPING_OPT_ID | SOF_TIMESTAMPING_OPT_TSONLY;
    int in_ring = rx == STAMP_HARDWARE ? SOF_TIMESTAMPING_RAW_HARDWARE : 0;

    port->port.info.tx_source = tx;
    port->port.info.rx_source = rx;
    port->stamp_options = 0;
    port->receiver.stamp_status = 0;
    if (tx == STAMP_HARDWARE)
        port->stamp_options |=
            SOF_TIMESTAMPING_TX_HARDWARE | SOF_TIMESTAMPING_RAW_HARDWARE | numbered;
    if (tx == STAMP_KERNEL)
        port->stamp_options |= SOF_TIMESTAMPING_TX_SOFTWARE | SOF_TIMESTAMPING_SOFTWARE | numbered;
    if (rx == STAMP_HARDWARE) {
        port->stamp_options |= SOF_TIMESTAMPING_RX_HARDWARE | SOF_TIMESTAMPING_RAW_HARDWARE;
        port->receiver.stamp_status = TP_STATUS_TS_RAW_HARDWARE;
    }
    if (rx == STAMP_KERNEL) {
        port->stamp_options |= SOF_TIMESTAMPING_RX_SOFTWARE | SOF_TIMESTAMPING_SOFTWARE;
        port->receiver.stamp_status = TP_STATUS_TS_SOFTWARE;
    }
    if (setsockopt(port->fd, SOL_PACKET, PACKET_TIMESTAMP, &in_ring, sizeof in_ring) != 0)
        return -1;
    return sender_start(port);
}

/* A frame to the port's own address, which no switch forwards. */
static bool send_probe(struct kernel_port *port)
{
    struct rte_mbuf *frame = rte_pktmbuf_alloc(port->queue.pool);
    struct ethhdr header = {.h_proto = rte_cpu_to_be_16(ETH_P_802_EX1)};

    if (!frame)
        return false;
    memcpy(header.h_dest, port->interface.mac.bytes, ETH_ALEN);
    memcpy(header.h_source, port->interface.mac.bytes, ETH_ALEN);
    frame->pkt_len = frame->data_len = ETH_ZLEN;
    memset(rte_pktmbuf_mtod(frame, void *), 0, ETH_ZLEN);
    memcpy(rte_pktmbuf_mtod(frame, void *), &header, sizeof header);
    if (port_send(&port->queue, &frame, 1, host_now()) == 1)
        return true;
    rte_pktmbuf_free(frame);
    return false;
}

/* How many frames of one burst get a plausible stamp. Many NICs hold only one at a time. */
static unsigned count_stamped_probes(struct kernel_port *port)
{
    unsigned awaited = 0, stamped = 0;

    for (int i = 0; i < PROBES; i++)
        awaited += send_probe(port);
    while (awaited > 0) {
        nanos_t stamp;

        if (port_tx_stamps(&port->queue, &stamp, 1) == 1) {
            awaited--;
            stamped += stamp != NANOS_UNDEFINED;
            continue;
        }
        nanos_sleep(PHC_READ_INTERVAL);
        host_clock_poll();
        read_nic_clock(&port->nic);
    }
    return stamped;
}

static void verify(struct kernel_port *port, struct choice *choice, bool insisted_on,
                   struct warnings *warnings)
{
    unsigned stamped = choice->tx ? count_stamped_probes(port) : PROBES;

    if (stamped == 0)
        rule_out(choice, true, false, "the driver offers send stamps but delivered no valid one");
    else if (stamped < PROBES && !insisted_on)
        rule_out(choice, true, false, "the NIC cannot stamp every frame of a burst");
    else if (stamped < PROBES)
        warnings_add(warnings,
                     "%s stamped %u of a burst of %d frames, so packets sent close together will "
                     "be untimed",
                     port->interface.name, stamped, PROBES);
    rule_out(choice, false, receiver_lacks_hardware_stamps(&port->receiver),
             "the driver offers receive stamps but frames arrived without");
}

static void try_hardware(struct kernel_port *port, struct choice *choice, bool insisted_on,
                         struct warnings *warnings)
{
    port->nic.phc = phc_open(port->interface.name);
    if (port->nic.phc < 0) {
        rule_out(choice, true, true, "its clock in /dev/ptp* cannot be opened; run with sudo");
        return;
    }
    enable_nic_stamping(port, choice, insisted_on);
    if (apply(port, choice->tx ? STAMP_HARDWARE : STAMP_SOFTWARE, STAMP_HARDWARE) != 0)
        rule_out(choice, true, true, "the kernel refused them");
    receiver_discard(&port->receiver);
    if (choice->tx || choice->rx)
        fit_nic_clock(&port->nic, choice);
    verify(port, choice, insisted_on, warnings);
    if (!choice->tx && !choice->rx)
        stamps_close(port);
}

static nanos_t resolution(enum stamp_source source)
{
    struct timespec step = {.tv_nsec = 1};

    clock_getres(CLOCK_REALTIME, &step);
    return source == STAMP_HARDWARE ? NANOS_UNDEFINED : nanos_from_timespec(step);
}

int stamps_choose(struct kernel_port *port, const struct port_config *config,
                  struct warnings *warnings, struct error *err)
{
    const struct interface_stamps *offered = &port->interface.stamps;
    const char *name = port->interface.name;
    bool wanted = config->timestamps != TIMESTAMPS_SOFTWARE;
    bool insisted_on = config->timestamps == TIMESTAMPS_HARDWARE;
    struct choice choice = {.tx = wanted && config->sends_tests,
                            .rx = wanted && config->receives_tests};

    /* A mirror also sees the frames that this host sends, which only the kernel stamps. */
    choice.rx &= insisted_on || !config->mirror;
    rule_out(&choice, !offered->hardware_tx, !offered->hardware_rx,
             "its driver does not offer them for every frame");
    if (!insisted_on)
        choice.obstacle = NULL;
    if ((choice.tx || choice.rx) && !choice.obstacle)
        try_hardware(port, &choice, insisted_on, warnings);
    if (choice.obstacle && insisted_on)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "%s has no hardware timestamps: %s. --timestamps auto takes the kernel's",
                         name, choice.obstacle);
    if (choice.obstacle)
        warnings_add(warnings, "not all of %s's hardware timestamps are used: %s", name,
                     choice.obstacle);

    enum stamp_source rx = wanted ? STAMP_KERNEL : STAMP_SOFTWARE;
    enum stamp_source tx = offered->kernel_tx && config->sends_tests ? rx : STAMP_SOFTWARE;

    if (apply(port, choice.tx ? STAMP_HARDWARE : tx, choice.rx ? STAMP_HARDWARE : rx) != 0)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "cannot turn on timestamps on %s: %s; try --timestamps software", name,
                         strerror(errno));
    if (port->port.info.rx_source == STAMP_KERNEL)
        nanos_sleep(RX_STAMPING_DELAY);
    receiver_discard(&port->receiver);
    port->accuracy = (struct port_accuracy){
        .tx_resolution = resolution(port->port.info.tx_source),
        .rx_resolution = resolution(port->port.info.rx_source),
        .latch_correction = NANOS_UNDEFINED,
        .latch_spread = NANOS_UNDEFINED,
    };
    stamps_poll(port);
    return 0;
}
