#include "engine/answers.h"

#include "packet/reassembly.h"

static void tell_sender(struct lane *lane, const struct flow *flow, const struct answer *answer)
{
    if (rte_ring_mp_enqueue_elem(flow->exchange->answers, (void *)answer, sizeof(*answer)) != 0)
        lane_count(lane, COUNTER_ANSWERS_DROPPED, 1);
}

static bool read_echo(const struct flow *flow, const struct frame_view *view, struct answer *answer)
{
    answer->number = get16(view->data + view->l4 + ECHO_SEQUENCE);
    answer->size = view->l4_length - ICMP_SIZE;
    return echo_is_intact(view, &flow->exchange->echo);
}

/* A cable or a loopback returns the query itself, which then stands for its reply. */
static void read_dns(const struct flow *flow, const struct frame_view *view, struct answer *answer)
{
    struct dns_header header = {0};

    answer->mismatched = !dns_read(view->data + view->l4 + UDP_SIZE, view->l4_length - UDP_SIZE,
                                   &flow->exchange->question, &header) ||
                         (flow->spec.has_server && !header.is_reply);
    answer->number = header.id;
    answer->rcode = header.rcode;
    answer->truncated = header.truncated;
}

struct reception answers_reception(const struct burst *burst, uint16_t index)
{
    bool stamped = burst->stamps[index] != NANOS_UNDEFINED;

    return (struct reception){.time = stamped ? burst->stamps[index] : burst->now,
                              .untimed = !stamped,
                              .unfinished = frame_checksum_is_unfinished(burst->frames[index])};
}

void answers_take(struct lane *lane, struct flow *flow, enum frame_kind kind,
                  const struct frame_view *view, struct reception reception)
{
    struct answer answer = {
        .time = reception.time, .untimed = reception.untimed, .ttl = view->ttl, .tos = view->tos};
    bool sound = kind == FRAME_IP && frame_l4_is_whole(view) &&
                 (reception.unfinished || frame_l4_checksum_ok(view));

    if (sound && flow->spec.settings->protocol == PROTOCOL_DNS)
        read_dns(flow, view, &answer);
    else if (sound)
        sound = read_echo(flow, view, &answer);
    if (sound)
        tell_sender(lane, flow, &answer);
    else
        atomic_fetch_add_explicit(&flow->corrupt, 1, memory_order_relaxed);
}

void answers_notice(struct lane *lane, unsigned first)
{
    const struct recorder *recorder = &lane->worker->recorder;

    for (unsigned at = first; at < recorder->count;
         at += record_units(recorder->units[at].head.kind)) {
        const struct record_head *head = &recorder->units[at].head;

        if (head->kind != RECORD_ARRIVAL && head->kind != RECORD_REPLY &&
            head->kind != RECORD_NOTED_REPLY)
            continue;

        const struct flow *flow = lane->worker->trial->flows[head->flow];
        if (answers_need_notice(flow))
            tell_sender(lane, flow, &(struct answer){.time = head->time, .number = head->seq});
    }
}

/* A reply has arrived when its last missing fragment has. */
void answers_take_fragment(struct lane *lane, const struct frame_view *fragment,
                           struct reception reception)
{
    const struct trial *trial = lane->worker->trial;
    struct frame_view whole;

    if (!trial || !lane->reassembly || fragment->protocol != IPPROTO_UDP ||
        !reassembly_add(lane->reassembly, fragment, reception.time, &whole) ||
        whole.l4_length < UDP_SIZE)
        return;

    struct flow_key key = flow_key_of(&whole, lane->port, false);
    struct flow *flow = flow_table_find(trial->table, &key);

    reception.unfinished = false;
    if (flow && flow->spec.settings->protocol == PROTOCOL_DNS)
        answers_take(lane, flow, FRAME_IP, &whole, reception);
}
