#include "engine/slow_path/neighbours.h"

#include "clock/host.h"
#include "engine/slow_path/exception.h"
#include "engine/worker.h"
#include "packet/icmp.h"
#include "packet/neighbour.h"

/* Small, since each frame in a ring keeps an mbuf from the test. */
#define RING_FRAMES 128

int neighbours_init(struct neighbours *neighbours, struct port *port, struct error *err)
{
    int node = port_info(port)->numa_node;

    neighbours->port = port;
    neighbours->to_control = ring_create(sizeof(void *), RING_FRAMES, node, RING_F_SC_DEQ, err);
    neighbours->from_control = ring_create(sizeof(void *), RING_FRAMES, node, RING_F_SC_DEQ, err);
    return neighbours->to_control && neighbours->from_control ? 0 : -1;
}

static void free_ring(struct rte_ring *ring)
{
    void *frame;

    while (ring && rte_ring_sc_dequeue(ring, &frame) == 0)
        rte_pktmbuf_free(frame);
    rte_ring_free(ring);
}

void neighbours_free(struct neighbours *neighbours)
{
    free_ring(neighbours->to_control);
    free_ring(neighbours->from_control);
}

const struct claim *neighbours_find_claim(const struct neighbours *neighbours,
                                          const struct ip_address *address)
{
    for (unsigned i = 0; i < neighbours->claim_count; i++)
        if (ip_address_equal(&neighbours->claims[i].address, address))
            return &neighbours->claims[i];
    return NULL;
}

void neighbours_claim(struct neighbours *neighbours, const struct ip_address *address,
                      bool kernel_answers)
{
    if (!neighbours_find_claim(neighbours, address) &&
        neighbours->claim_count < RTE_DIM(neighbours->claims))
        neighbours->claims[neighbours->claim_count++] = (struct claim){*address, kernel_answers};
}

void neighbours_post(struct neighbours *neighbours, struct rte_mbuf *frame, uint16_t length)
{
    frame_set_length(frame, length);
    if (rte_ring_mp_enqueue(neighbours->from_control, frame))
        rte_pktmbuf_free(frame);
}

void neighbours_post_copy(struct neighbours *neighbours, const uint8_t *data, uint16_t length)
{
    struct rte_mbuf *frame = rte_pktmbuf_alloc(port_queue(neighbours->port, 0)->pool);

    if (!frame)
        return;
    memcpy(rte_pktmbuf_mtod(frame, void *), data, length);
    neighbours_post(neighbours, frame, length);
}

static void handle_message(struct neighbours *neighbours, const struct frame_view *view,
                           const struct neighbour_message *message)
{
    const struct claim *claim = neighbours_find_claim(neighbours, &message->target);
    uint8_t answer[NEIGHBOUR_MAX_LENGTH];

    neighbour_table_hear(&neighbours->table, view, message, host_now());
    if (!message->is_question)
        return;
    if (claim ? !claim->kernel_answers || view->tags_end > ETHER_TYPE
              : neighbours->any_address && ip_address_is_unicast(&message->sender) &&
                    !ip_address_equal(&message->sender, &message->target))
        neighbours_post_copy(
            neighbours, answer,
            neighbour_write_answer(answer, view, message, &port_info(neighbours->port)->mac));
}

static bool answer_echo(const struct neighbours *neighbours, struct frame_view *view)
{
    struct ip_address src = frame_src(view);
    struct ip_address dst = frame_dst(view);
    const struct claim *claim = neighbours_find_claim(neighbours, &dst);

    if (claim ? claim->kernel_answers : !neighbours->any_address)
        return false;
    return memcmp(view->data, &port_info(neighbours->port)->mac, sizeof(struct mac_address)) == 0 &&
           !(view->data[ETHER_SRC] & 1) && ip_address_is_unicast(&src) && icmp_answer_echo(view);
}

/* Whether a frame is addressed to us in a way that the kernel will not answer. */
static bool is_ours_alone(const struct neighbours *neighbours, const struct frame_view *view)
{
    struct ip_address dst = frame_dst(view);
    const struct claim *claim = neighbours_find_claim(neighbours, &dst);

    return memcmp(view->data, &port_info(neighbours->port)->mac, sizeof(struct mac_address)) == 0 &&
           (claim ? !claim->kernel_answers || view->tags_end > ETHER_TYPE
                  : neighbours->any_address);
}

void neighbours_poll(struct neighbours *neighbours)
{
    struct rte_mbuf *frames[RING_FRAMES];
    unsigned count =
        rte_ring_sc_dequeue_burst(neighbours->to_control, (void **)frames, RING_FRAMES, NULL);

    for (unsigned i = 0; i < count; i++) {
        struct rte_mbuf *frame = frames[i];
        struct neighbour_message message;
        struct frame_view view;

        frame_restore_tag(frame);

        enum frame_kind kind =
            frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);
        if (kind == FRAME_IP && view.protocol == IPPROTO_TCP) {
            if (neighbours->exception && is_ours_alone(neighbours, &view))
                exception_deliver(neighbours->exception, &view,
                                  frame_checksum_is_unfinished(frame));
            rte_pktmbuf_free(frame);
            continue;
        }
        if (kind == FRAME_IP && frame_checksum_is_unfinished(frame))
            frame_set_l4_checksum(&view);
        if (kind == FRAME_IP && answer_echo(neighbours, &view)) {
            neighbours_post(neighbours, frame, view.length);
            continue;
        }
        if (neighbour_parse(kind, &view, &message))
            handle_message(neighbours, &view, &message);
        rte_pktmbuf_free(frame);
    }
    if (neighbours->exception)
        exception_poll(neighbours->exception);
}
