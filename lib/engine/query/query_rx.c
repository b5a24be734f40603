#include "engine/query/query_rx.h"

#include "engine/query/query_tx.h"

static void pass_to_sender(struct queue_ctx *ctx, const struct flow *flow,
                           const struct query_reply *reply)
{
    if (rte_ring_mp_enqueue_elem(flow->query_tx->replies, (void *)reply, sizeof(*reply)) != 0)
        queue_count(ctx, COUNTER_ANSWERS_DROPPED, 1);
}

static bool read_echo(const struct flow *flow, const struct frame_view *view,
                      struct query_reply *reply)
{
    reply->number = get16(view->data + view->l4 + ECHO_SEQUENCE);
    reply->size = view->l4_length - ICMP_SIZE;
    return echo_is_intact(view, &flow->query_tx->echo);
}

/* A cable or a loopback returns the query itself, which then stands for its reply. */
static void read_dns(const struct flow *flow, const struct frame_view *view,
                     struct query_reply *reply)
{
    struct dns_header header = {0};

    reply->mismatched = !dns_read(view->data + view->l4 + UDP_SIZE, view->l4_length - UDP_SIZE,
                                  &flow->query_tx->question, &header) ||
                        (flow->spec.has_server && !header.is_reply);
    reply->number = header.id;
    reply->rcode = header.rcode;
    reply->truncated = header.truncated;
}

void query_rx_frame(struct queue_ctx *ctx, struct flow *flow, enum frame_kind kind,
                    const struct frame_view *view, struct rx_info rx)
{
    struct query_reply reply = {
        .time = rx.time, .untimed = rx.untimed, .ttl = view->ttl, .tos = view->tos};
    bool intact = kind == FRAME_IP && frame_l4_is_whole(view) &&
                  (rx.checksum_unfinished || frame_l4_checksum_ok(view));

    if (intact && flow->spec.settings->protocol == PROTOCOL_DNS)
        read_dns(flow, view, &reply);
    else if (intact)
        intact = read_echo(flow, view, &reply);
    if (intact)
        pass_to_sender(ctx, flow, &reply);
    else
        counter_add_shared(&flow->corrupt);
}

void query_rx_received(struct queue_ctx *ctx, const struct flow *flow,
                       const struct record_head *head)
{
    pass_to_sender(ctx, flow, &(struct query_reply){.time = head->time, .number = head->seq});
}
