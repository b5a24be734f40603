/* Receiving through a TPACKET_V2 ring, which hands over each frame at once with its stamp. */
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <rte_mbuf_dyn.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "clock/host.h"
#include "port/kernel/private.h"

#define BLOCK_SIZE (128U << 10)
/* This holds frames of 1518 bytes for 100 ms at 100 kpps. Jumbo frames get 30 ms. */
#define RING_SIZE (16U << 20)
#define FEWEST_SLOTS 3072
#define SLOT_OVERHEAD 128
#define TAG_SIZE 4
#define TAG_OFFSET ((size_t)2 * ETH_ALEN)
#define HEADERS_SIZE 256
/* How long the kernel may plausibly take between stamping a frame and putting it in the ring. */
#define DELIVERY_TIME (50 * MILLISECOND)

static struct tpacket2_hdr *slot_at(const struct kernel_receiver *receiver, unsigned index)
{
    size_t block = index / receiver->slots_per_block, slot = index % receiver->slots_per_block;

    return (void *)(receiver->ring + block * BLOCK_SIZE + slot * receiver->slot_size);
}

/* Pairs with the kernel's barrier before it hands a slot over. */
static uint32_t slot_status(const struct tpacket2_hdr *slot)
{
    return __atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE);
}

static void release_slot(struct kernel_receiver *receiver, struct tpacket2_hdr *slot)
{
    __atomic_store_n(&slot->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    receiver->next = receiver->next + 1 == receiver->slot_count ? 0 : receiver->next + 1;
}

/* An mbuf's mark cannot say which kind of tag was taken off, so any but 802.1Q's is put back. */
static void restore_tag(struct rte_mbuf *frame, const struct tpacket2_hdr *slot, uint32_t status)
{
    if (!(status & TP_STATUS_VLAN_TPID_VALID) || slot->tp_vlan_tpid == ETH_P_8021Q) {
        frame->ol_flags |= RTE_MBUF_F_RX_VLAN | RTE_MBUF_F_RX_VLAN_STRIPPED;
        frame->vlan_tci = slot->tp_vlan_tci;
        return;
    }
    rte_be16_t tag[] = {rte_cpu_to_be_16(slot->tp_vlan_tpid), rte_cpu_to_be_16(slot->tp_vlan_tci)};
    char *start = rte_pktmbuf_prepend(frame, TAG_SIZE);

    if (!start) /* a fresh mbuf always has the headroom */
        return;
    memmove(start, start + TAG_SIZE, TAG_OFFSET);
    memcpy(start + TAG_OFFSET, tag, TAG_SIZE);
}

static void append_ethernet(struct rte_mbuf *frame, const struct tpacket2_hdr *slot)
{
    const struct sockaddr_ll *link =
        (const void *)((const char *)slot + TPACKET_ALIGN(sizeof *slot));
    struct ethhdr header = {.h_proto = link->sll_protocol};
    char *data = rte_pktmbuf_append(frame, sizeof header);

    memcpy(header.h_dest, RAW_IP_OWN_MAC.bytes, ETH_ALEN);
    memcpy(header.h_source, RAW_IP_FAR_MAC.bytes, ETH_ALEN);
    if (data) /* a fresh mbuf always has the room */
        memcpy(data, &header, sizeof header);
}

static bool fill(const struct kernel_receiver *receiver, struct rte_mbuf *frame,
                 const struct tpacket2_hdr *slot, uint32_t status)
{
    if (slot->tp_snaplen < slot->tp_len && !receiver->truncates)
        return false;
    if (receiver->raw_ip)
        append_ethernet(frame, slot);

    char *data = rte_pktmbuf_append(frame, slot->tp_snaplen);

    if (!data)
        return false;
    memcpy(data, (const uint8_t *)slot + slot->tp_mac, slot->tp_snaplen);
    if (status & TP_STATUS_CSUMNOTREADY)
        frame->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_NONE;
    if (status & TP_STATUS_VLAN_VALID)
        restore_tag(frame, slot, status);
    /* Without that status, the time in the slot is a substitute from another source. */
    if (status & receiver->stamp_status) {
        frame->ol_flags |= receiver->stamp_flag;
        *RTE_MBUF_DYNFIELD(frame, receiver->stamp_offset, nanos_t *) =
            slot->tp_sec * SECOND + slot->tp_nsec;
    }
    return true;
}

static uint16_t receive(struct port_queue *queue, struct rte_mbuf **frames, uint16_t most)
{
    struct kernel_receiver *receiver = &kernel_port_of(queue)->receiver;
    nanos_t now = host_now();
    uint16_t count = 0;

    receiver->earliest = receiver->drained_at - DELIVERY_TIME;
    realtime_view_update(&receiver->realtime, host_clock_step(), now);
    for (unsigned seen = 0; count < most && seen < receiver->slot_count; seen++) {
        struct tpacket2_hdr *slot = slot_at(receiver, receiver->next);
        uint32_t status = slot_status(slot);

        if (!(status & TP_STATUS_USER)) {
            receiver->drained_at = now;
            break;
        }
        struct rte_mbuf *frame = rte_pktmbuf_alloc(queue->pool);

        if (frame && fill(receiver, frame, slot, status)) {
            frames[count++] = frame;
        } else {
            count_one(frame ? &receiver->too_long : &receiver->no_buffer);
            rte_pktmbuf_free(frame);
        }
        release_slot(receiver, slot);
    }
    return count;
}

/* A NIC stamps the start of a frame (IEEE 1588 7.3.4.1), and a delay ends with its last bit. */
static nanos_t time_on_wire(const struct port_info *info, const struct rte_mbuf *frame)
{
    uint64_t size =
        frame->pkt_len + FCS_SIZE + (frame->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED ? TAG_SIZE : 0);

    if (info->rx_source != STAMP_HARDWARE || info->speed_bps == 0)
        return 0;
    return (nanos_t)((size * 8 * SECOND + info->speed_bps / 2) / info->speed_bps);
}

static void rx_stamps(struct port_queue *queue, struct rte_mbuf *const *frames, uint16_t count,
                      nanos_t now, nanos_t *stamps)
{
    struct kernel_port *port = kernel_port_of(queue);
    struct kernel_receiver *receiver = &port->receiver;
    struct stamp_span span = {port->opened_at, receiver->earliest, now};

    realtime_view_update(&receiver->realtime, host_clock_step(), host_now());
    for (uint16_t i = 0; i < count; i++) {
        if (!(frames[i]->ol_flags & receiver->stamp_flag)) {
            stamps[i] = NANOS_UNDEFINED;
            count_one(&receiver->stamps_missing);
            continue;
        }
        stamps[i] =
            stamps_convert(port, port->port.info.rx_source, &receiver->realtime,
                           *RTE_MBUF_DYNFIELD(frames[i], receiver->stamp_offset, nanos_t *), span);
        if (stamps[i] == NANOS_UNDEFINED)
            count_one(&receiver->stamps_rejected);
        else
            stamps[i] += time_on_wire(&port->port.info, frames[i]);
    }
}

void receiver_discard(struct kernel_receiver *receiver)
{
    for (unsigned seen = 0; seen < receiver->slot_count; seen++) {
        struct tpacket2_hdr *slot = slot_at(receiver, receiver->next);

        if (!(slot_status(slot) & TP_STATUS_USER))
            break;
        release_slot(receiver, slot);
    }
}

bool receiver_lacks_hardware_stamps(const struct kernel_receiver *receiver)
{
    unsigned waiting = 0;

    for (; waiting < receiver->slot_count; waiting++) {
        uint32_t status =
            slot_status(slot_at(receiver, (receiver->next + waiting) % receiver->slot_count));

        if (!(status & TP_STATUS_USER))
            break;
        if (status & TP_STATUS_TS_RAW_HARDWARE)
            return false;
    }
    return waiting > 0;
}

static int map_ring(struct kernel_receiver *receiver, int fd, unsigned longest)
{
    int version = TPACKET_V2;
    struct tpacket_req request = {.tp_block_size = BLOCK_SIZE,
                                  .tp_block_nr = RING_SIZE / BLOCK_SIZE,
                                  .tp_frame_size = RTE_ALIGN_CEIL(longest + SLOT_OVERHEAD, 64)};

    receiver->slot_size = request.tp_frame_size;
    receiver->slots_per_block = BLOCK_SIZE / receiver->slot_size;
    request.tp_block_nr = RTE_MAX(request.tp_block_nr, FEWEST_SLOTS / receiver->slots_per_block);
    receiver->slot_count = request.tp_frame_nr = request.tp_block_nr * receiver->slots_per_block;
    receiver->ring_size = (size_t)request.tp_block_nr * BLOCK_SIZE;
    if (setsockopt(fd, SOL_PACKET, PACKET_VERSION, &version, sizeof version) != 0 ||
        setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &request, sizeof request) != 0)
        return -1;
    void *ring = mmap(NULL, receiver->ring_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (ring == MAP_FAILED)
        return -1;
    receiver->ring = ring;
    return 0;
}

int receiver_open(struct kernel_port *port, bool headers_only, struct error *err)
{
    struct kernel_receiver *receiver = &port->receiver;

    if (rte_mbuf_dyn_rx_timestamp_register(&receiver->stamp_offset, &receiver->stamp_flag) != 0)
        return error_no_memory(err);
    if (map_ring(receiver, port->fd, headers_only ? HEADERS_SIZE : port->port.info.max_frame) != 0)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "cannot set up a receive ring of %zu MB on %s: %s; free some memory",
                         receiver->ring_size >> 20, port->interface.name, strerror(errno));
    receiver->truncates = headers_only;
    receiver->raw_ip = port->interface.raw_ip;
    receiver->drained_at = port->opened_at;
    realtime_view_init(&receiver->realtime, host_clock_step(), port->opened_at);
    port->queue.receive = receive;
    port->queue.rx_stamps = rx_stamps;
    return 0;
}

void receiver_close(struct kernel_receiver *receiver)
{
    if (receiver->ring)
        munmap(receiver->ring, receiver->ring_size);
}
