#include "engine/query/query_rx.h"

#include "packet/reassembly.h"

static void tell_sender(struct queue_ctx *ctx, const struct flow *flow,
                        const struct query_reply *answer)
{
    if (rte_ring_mp_enqueue_elem(flow->query_tx->answers, (void *)answer, sizeof(*answer)) != 0)
        queue_count(ctx, COUNTER_ANSWERS_DROPPED, 1);
}

static bool read_echo(const struct flow *flow, const struct frame_view *view,
                      struct query_reply *answer)
{
    answer->number = get16(view->data + view->l4 + ECHO_SEQUENCE);
    answer->size = view->l4_length - ICMP_SIZE;
    return echo_is_intact(view, &flow->query_tx->echo);
}

/* A cable or a loopback returns the query itself, which then stands for its reply. */
static void read_dns(const struct flow *flow, const struct frame_view *view,
                     struct query_reply *answer)
{
    struct dns_header header = {0};

    answer->mismatched = !dns_read(view->data + view->l4 + UDP_SIZE, view->l4_length - UDP_SIZE,
                                   &flow->query_tx->question, &header) ||
                         (flow->spec.has_server && !header.is_reply);
    answer->number = header.id;
    answer->rcode = header.rcode;
    answer->truncated = header.truncated;
}

struct reception query_rx_reception(const struct burst *burst, uint16_t index)
{
    bool stamped = burst->stamps[index] != NANOS_UNDEFINED;

    return (struct reception){.time = stamped ? burst->stamps[index] : burst->now,
                              .untimed = !stamped,
                              .unfinished = frame_checksum_is_unfinished(burst->frames[index])};
}

void query_rx_take(struct queue_ctx *ctx, struct flow *flow, enum frame_kind kind,
                   const struct frame_view *view, struct reception reception)
{
    struct query_reply answer = {
        .time = reception.time, .untimed = reception.untimed, .ttl = view->ttl, .tos = view->tos};
    bool sound = kind == FRAME_IP && frame_l4_is_whole(view) &&
                 (reception.unfinished || frame_l4_checksum_ok(view));

    if (sound && flow->spec.settings->protocol == PROTOCOL_DNS)
        read_dns(flow, view, &answer);
    else if (sound)
        sound = read_echo(flow, view, &answer);
    if (sound)
        tell_sender(ctx, flow, &answer);
    else
        atomic_fetch_add_explicit(&flow->corrupt, 1, memory_order_relaxed);
}

void query_rx_notice(struct queue_ctx *ctx, unsigned first)
{
    const struct recorder *recorder = &ctx->worker->recorder;

    for (unsigned at = first; at < recorder->count;
         at += record_units(recorder->units[at].head.kind)) {
        const struct record_head *head = &recorder->units[at].head;

        if (head->kind != RECORD_ARRIVAL && head->kind != RECORD_REPLY &&
            head->kind != RECORD_NOTED_REPLY)
            continue;

        const struct flow *flow = ctx->worker->trial->flows[head->flow];
        if (query_rx_needs_notice(flow))
            tell_sender(ctx, flow, &(struct query_reply){.time = head->time, .number = head->seq});
    }
}

/* A reply has arrived when its last missing fragment has. */
void query_rx_take_fragment(struct queue_ctx *ctx, const struct frame_view *fragment,
                            struct reception reception)
{
    const struct trial *trial = ctx->worker->trial;
    struct frame_view whole;

    if (!trial || !ctx->reassembly || fragment->protocol != IPPROTO_UDP ||
        !reassembly_add(ctx->reassembly, fragment, reception.time, &whole) ||
        whole.l4_length < UDP_SIZE)
        return;

    struct flow_key key = flow_key_of(&whole, ctx->port, false);
    struct flow *flow = flow_table_find(trial->table, &key);

    reception.unfinished = false;
    if (flow && flow->spec.settings->protocol == PROTOCOL_DNS)
        query_rx_take(ctx, flow, FRAME_IP, &whole, reception);
}
