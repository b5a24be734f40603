/* Sending, and matching the stamps on the socket's error queue to the frames that were sent. */
#include <errno.h>
#include <linux/if_packet.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#include <linux/errqueue.h>

#include "clock/host.h"
#include "packet/frame.h"
#include "port/kernel/private.h"

/* A queueing discipline may hold a frame for long, but seldom while later ones leave. */
#define STAMP_TIMEOUT (2 * SECOND)
#define OVERTAKEN_TIMEOUT (250 * MILLISECOND)
/* Fewer stamps than this fit the smallest receive buffer that the socket may have been left. */
#define COLLECT_AT 128

static void settle(struct kernel_sender *sender, struct kernel_awaited *frame, nanos_t stamp)
{
    frame->stamp = stamp;
    frame->settled = true;
    sender->unsettled--;
}

static void take_stamp(struct kernel_port *port, uint32_t id, nanos_t raw, nanos_t now)
{
    struct kernel_sender *sender = &port->sender;
    struct kernel_awaited *frame = &sender->frames[sender->frame_of_id[id % PORT_MAX_AWAITED]];

    /* A frame that crosses a bridge in this host is stamped again at each interface. */
    if (frame->settled || frame->id != id || sender->unsettled == 0)
        return;
    nanos_t stamp = stamps_convert(port, port->port.info.tx_source, &sender->realtime, raw,
                                   (struct stamp_span){frame->sent_at, frame->sent_at, now});

    if (stamp == NANOS_UNDEFINED)
        count_one(&sender->stamps_rejected);
    sender->overtaken_before = RTE_MAX(sender->overtaken_before, frame->sent_at);
    settle(sender, frame, stamp);
}

static void read_report(struct kernel_port *port, struct msghdr *message, nanos_t now)
{
    struct scm_timestamping times = {0};
    struct sock_extended_err report = {0};

    for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
        if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_TIMESTAMPING)
            memcpy(&times, CMSG_DATA(part), sizeof times);
        else if (part->cmsg_level == SOL_PACKET && part->cmsg_type == PACKET_TX_TIMESTAMP)
            memcpy(&report, CMSG_DATA(part), sizeof report);
    }
    nanos_t raw =
        nanos_from_timespec(times.ts[port->port.info.tx_source == STAMP_HARDWARE ? 2 : 0]);

    if (report.ee_origin == SO_EE_ORIGIN_TIMESTAMPING && raw != 0)
        take_stamp(port, report.ee_data, raw, now);
}

static void collect(struct kernel_port *port)
{
    struct {
        _Alignas(struct cmsghdr) char bytes[192];
    } controls[PORT_MAX_BURST];
    struct mmsghdr messages[PORT_MAX_BURST];
    int count = PORT_MAX_BURST;

    while (count == PORT_MAX_BURST && port->sender.unsettled > 0) {
        for (int i = 0; i < PORT_MAX_BURST; i++)
            messages[i].msg_hdr =
                (struct msghdr){.msg_control = &controls[i], .msg_controllen = sizeof controls[i]};
        count = recvmmsg(port->fd, messages, PORT_MAX_BURST, MSG_ERRQUEUE | MSG_DONTWAIT, NULL);
        nanos_t now = host_now();

        realtime_view_update(&port->sender.realtime, host_clock_step(), now);
        for (int i = 0; i < count; i++)
            read_report(port, &messages[i].msg_hdr, now);
    }
}

static bool overdue(const struct kernel_sender *sender, const struct kernel_awaited *frame,
                    nanos_t now)
{
    bool crowded = sender->accepted - sender->returned > PORT_MAX_AWAITED / 2;
    nanos_t age = now - frame->sent_at;

    return age > STAMP_TIMEOUT ||
           (frame->sent_at < sender->overtaken_before && (crowded || age > OVERTAKEN_TIMEOUT));
}

static void give_up(struct kernel_sender *sender, struct kernel_awaited *frame)
{
    count_one(&sender->stamps_missing);
    settle(sender, frame, NANOS_UNDEFINED);
}

static uint16_t tx_stamps(struct port_queue *queue, nanos_t *stamps, uint16_t most)
{
    struct kernel_port *port = kernel_port_of(queue);
    struct kernel_sender *sender = &port->sender;
    /* Read first, so that a stall of this thread cannot time out a stamp that is waiting. */
    nanos_t now = host_now();
    uint16_t count = 0;

    collect(port);
    for (; count < most && sender->returned != sender->accepted; sender->returned++) {
        struct kernel_awaited *frame = &sender->frames[sender->returned % PORT_MAX_AWAITED];

        if (!frame->settled && !overdue(sender, frame, now))
            break;
        if (!frame->settled)
            give_up(sender, frame);
        stamps[count++] = frame->stamp;
    }
    return count;
}

/* Turning OPT_ID on makes the kernel count from zero. */
static int restart_ids(struct kernel_port *port)
{
    unsigned without = port->stamp_options & ~SOF_TIMESTAMPING_OPT_ID;

    port->sender.next_id = 0;
    if (setsockopt(port->fd, SOL_SOCKET, SO_TIMESTAMPING, &without, sizeof without) != 0)
        return -1;
    return setsockopt(port->fd, SOL_SOCKET, SO_TIMESTAMPING, &port->stamp_options,
                      sizeof port->stamp_options);
}

/* After a failure that may or may not have used up an ID. */
static void resynchronise(struct kernel_port *port)
{
    struct kernel_sender *sender = &port->sender;

    collect(port);
    for (uint64_t n = sender->returned; sender->unsettled > 0; n++)
        if (!sender->frames[n % PORT_MAX_AWAITED].settled)
            give_up(sender, &sender->frames[n % PORT_MAX_AWAITED]);
    restart_ids(port);
}

/* failure is the errno of the frame's send(), or 0. */
static void await_stamp(struct kernel_port *port, nanos_t sent_at, int failure)
{
    struct kernel_sender *sender = &port->sender;
    uint16_t index = sender->accepted++ % PORT_MAX_AWAITED;

    sender->frames[index] = (struct kernel_awaited){
        .sent_at = sent_at, .stamp = NANOS_UNDEFINED, .id = sender->next_id, .settled = failure};
    switch (failure) {
    case 0:
        sender->frame_of_id[sender->next_id++ % PORT_MAX_AWAITED] = index;
        if (++sender->unsettled % COLLECT_AT == 0)
            collect(port);
        break;
    case ENOBUFS: /* dropped by the queueing discipline or the driver, after it got its ID */
        sender->next_id++;
        break;
    case ENETDOWN: /* refused before that */
    case ENXIO:
        break;
    default:
        resynchronise(port);
    }
}

/* Leaves out the Ethernet header, and the padding of a short frame. */
static int send_raw_ip(const struct kernel_port *port, struct rte_mbuf *frame)
{
    struct frame_view view;
    enum frame_kind kind = frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);

    if (kind != FRAME_IP || view.l3 != ETHER_SIZE)
        return ENXIO;

    struct sockaddr_ll to = {.sll_family = AF_PACKET,
                             .sll_protocol = raw16(view.data + ETHER_TYPE),
                             .sll_ifindex = port->interface.index};
    return sendto(port->fd, view.data + view.l3, (size_t)view.l4 + view.l4_length - view.l3,
                  MSG_DONTWAIT, (struct sockaddr *)&to, sizeof to) < 0
               ? errno
               : 0;
}

/* Returns 0 or an errno. */
static int send_frame(const struct kernel_port *port, struct rte_mbuf *frame)
{
    const void *data = rte_pktmbuf_mtod(frame, const void *);

    if (port->interface.raw_ip)
        return send_raw_ip(port, frame);
    return send(port->fd, data, frame->data_len, MSG_DONTWAIT) < 0 ? errno : 0;
}

/* One call for each frame: sendmmsg() hides why it stopped short, and only the reason tells
 * whether the kernel's IDs have moved on. */
static uint16_t send_frames(struct port_queue *queue, struct rte_mbuf **frames, uint16_t count,
                            nanos_t now)
{
    struct kernel_port *port = kernel_port_of(queue);
    struct kernel_sender *sender = &port->sender;
    uint16_t taken = 0;

    (void)now;
    for (; taken < count && sender->accepted - sender->returned < PORT_MAX_AWAITED; taken++) {
        struct rte_mbuf *frame = frames[taken];
        nanos_t sent_at = host_now();

        realtime_view_update(&sender->realtime, host_clock_step(), sent_at);
        int failure = send_frame(port, frame);

        /* The socket reports once that its interface has been down, even if it is up again. */
        if (failure == ENETDOWN)
            failure = send_frame(port, frame);
        if (failure == EAGAIN || failure == EINTR)
            break;
        if (failure)
            count_one(&sender->dropped);
        if (port_stamps_later(queue))
            await_stamp(port, sent_at, failure);
        rte_pktmbuf_free(frame);
    }
    return taken;
}

int sender_start(struct kernel_port *port)
{
    memset(&port->sender, 0, sizeof port->sender);
    realtime_view_init(&port->sender.realtime, host_clock_step(), host_now());
    port->queue.send = send_frames;
    port->queue.tx_stamps = port->port.info.tx_source == STAMP_SOFTWARE ? NULL : tx_stamps;
    return restart_ids(port);
}
