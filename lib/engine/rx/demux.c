#include "engine/rx/demux.h"

#include "engine/reflector/incident.h"

static bool is_for_reflector(struct queue_ctx *ctx, struct rte_mbuf *frame)
{
    struct frame_view view;
    enum frame_kind kind = frame_parse(rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, &view);

    if (kind == FRAME_FRAGMENT || (kind == FRAME_IP && frame_is_icmp(&view)))
        incident_of_other(ctx, kind, &view);
    if ((kind != FRAME_IP && kind != FRAME_DAMAGED) || view.protocol != IPPROTO_UDP ||
        view.l4_length < UDP_SIZE)
        return false;

    struct flow_key key = flow_key_of(&view, ctx->port, false);
    return !flow_table_find(ctx->worker->trial->table, &key) &&
           !rewritten_find(ctx, kind, &view, frame_checksum_is_unfinished(frame));
}

void demux_receive(struct queue_ctx *ctx, struct burst *burst)
{
    struct burst requests = {.now = burst->now};
    uint16_t count = burst->count;

    burst->count = 0;
    for (uint16_t i = 0; i < count; i++) {
        struct burst *to = is_for_reflector(ctx, burst->frames[i]) ? &requests : burst;

        to->stamps[to->count] = burst->stamps[i];
        to->frames[to->count++] = burst->frames[i];
    }
    if (requests.count > 0)
        reflector_queue_receive(ctx, &requests);
    receiver_receive(ctx, burst);
}
