/* The sending lane's side of an exchange. */
#include "engine/exchange.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/worker.h"

#define ANSWER_RING 4096
#define ID_PURPOSE 0x1d5
#define ID_RETRY (100 * MICROSECOND)

/* As long as the meter still knows a lost packet as late. */
#define LEAST_LATE_WINDOW (3 * SECOND)

static int prepare_queries(struct exchange *exchange, const struct flow_spec *spec,
                           struct error *err)
{
    const struct stream_settings *stream = spec->settings;
    struct random shuffle = random_seeded(stream->seed, ID_PURPOSE);
    bool dns = stream->protocol == PROTOCOL_DNS;

    exchange->ids = calloc(1, sizeof(*exchange->ids));
    if (!exchange->ids)
        return error_no_memory(err);
    query_ids_init(exchange->ids, (uint16_t)stream->first_seq, dns ? &shuffle : NULL,
                   stream->tmax + RTE_MAX(stream->tmax, LEAST_LATE_WINDOW));
    exchange->echo = (struct echo_spec){
        .identifier = spec->probe.src_port,
        .payload = stream->padding == PADDING_ZERO ? ECHO_ZEROS
                   : stream->metric                ? ECHO_CONSTANT
                                                   : ECHO_VARYING,
        .seed = stream->seed,
    };
    return dns ? dns_question_make(stream->qname, stream->qtype, &exchange->question, err) : 0;
}

int exchange_create(struct flow *flow, int numa_node, struct error *err)
{
    const struct flow_spec *spec = &flow->spec;
    bool on_receive = spec->settings->schedule == SCHEDULE_SEND_ON_RECEIVE;
    bool queries = protocol_is_query(spec->settings->protocol);

    flow->exchange = spec->inherited;
    if (flow->exchange || (!on_receive && !queries))
        return 0;

    struct exchange *exchange = flow->exchange = calloc(1, sizeof(*exchange));

    if (!exchange)
        return error_no_memory(err);
    exchange->flow = flow;
    exchange->on_receive = on_receive;
    exchange->timeout = NANOS_UNDEFINED;
    exchange->answers =
        ring_create(sizeof(struct answer), ANSWER_RING, numa_node, RING_F_SC_DEQ, err);
    if (!exchange->answers)
        return -1;
    return queries ? prepare_queries(exchange, spec, err) : 0;
}

void exchange_destroy(struct exchange *exchange)
{
    if (!exchange)
        return;
    rte_ring_free(exchange->answers);
    free(exchange->ids);
    free(exchange);
}

/* The wait for a reply is over: it came at this time, or Tmax ran out. */
static void end_wait(struct exchange *exchange, nanos_t time)
{
    struct schedule *schedule = &exchange->flow->sender.schedule;

    schedule->next = RTE_MAX(schedule->next, RTE_MIN(time, exchange->timeout));
    exchange->timeout = NANOS_UNDEFINED;
}

uint16_t exchange_admit(struct lane *lane, struct flow *flow, uint16_t most)
{
    struct exchange *exchange = flow->exchange;
    struct flow_sender *state = &flow->sender;
    nanos_t now = lane->worker->now;

    if (exchange->timeout != NANOS_UNDEFINED) {
        if (now < exchange->timeout) {
            if (now >= state->end)
                state->schedule.next = state->end;
            return 0;
        }
        end_wait(exchange, NANOS_NEVER);
    }
    if (state->schedule.next >= state->end)
        return 0;
    if (!exchange->ids)
        return most;
    most = (uint16_t)query_ids_available(exchange->ids, most, now);
    state->id_waits += most == 0 && !exchange->lacks_id;
    exchange->lacks_id = most == 0;
    return most;
}

/* A scheduling NIC is handed frames early, but a wait must last its whole time. */
nanos_t exchange_due(const struct lane *lane, const struct flow *flow)
{
    const struct exchange *exchange = flow->exchange;
    nanos_t next = flow->sender.schedule.next;

    if (exchange->lacks_id)
        return lane->worker->now + lane->outlet.lead + ID_RETRY;
    if (exchange->timeout == NANOS_UNDEFINED)
        return next;
    return RTE_MAX(next, RTE_MIN(exchange->timeout, flow->sender.end) + lane->outlet.lead);
}

static uint16_t write_dns(uint8_t *data, const struct flow *flow, uint16_t id)
{
    const struct probe_spec *probe = &flow->spec.probe;
    const struct dns_question *question = &flow->exchange->question;
    struct frame_view view = frame_write_headers(data, &probe->route, IPPROTO_UDP,
                                                 UDP_SIZE + DNS_HEADER_SIZE + question->size);
    uint8_t *udp = data + view.l4;

    put16(udp, probe->src_port);
    put16(udp + 2, probe->dst_port);
    put16(udp + 4, view.l4_length);
    dns_write_query(udp + UDP_SIZE, id, question);
    frame_set_l4_checksum(&view);
    return view.length;
}

static uint16_t payload_size(const struct flow *flow, unsigned ahead)
{
    return flow->spec.settings
        ->payload_sizes[(flow->sender.size_index + ahead) % flow->sender.size_count];
}

uint16_t exchange_write(uint8_t *data, const struct flow *flow, uint16_t id, unsigned ahead)
{
    if (flow->spec.settings->protocol == PROTOCOL_DNS)
        return write_dns(data, flow, id);
    return echo_write(data, &flow->spec.probe.route, &flow->exchange->echo, id,
                      payload_size(flow, ahead));
}

void exchange_build(struct lane *lane, const struct flow *flow, struct rte_mbuf **frames,
                    uint16_t count, const nanos_t *due, struct departure *departure)
{
    for (uint16_t i = 0; i < count; i++)
        frames[i]->pkt_len = frames[i]->data_len =
            exchange_write(rte_pktmbuf_mtod(frames[i], uint8_t *), flow,
                           query_ids_peek(flow->exchange->ids, i), i);
    lane->worker->now = host_now();
    outlet_plan(&lane->outlet, frames, count, due, lane->worker->now, departure);
}

void exchange_sent(struct lane *lane, struct flow *flow, uint16_t count,
                   const struct departure *departure)
{
    struct exchange *exchange = flow->exchange;
    struct flow_sender *state = &flow->sender;
    bool dns = flow->spec.settings->protocol == PROTOCOL_DNS;

    for (uint16_t i = 0; exchange->ids && i < count; i++) {
        uint16_t id = query_ids_take(exchange->ids, state->seq + i, departure->times[i],
                                     dns ? 0 : payload_size(flow, i));

        if (dns)
            recorder_add(&lane->worker->recorder, (struct record_head){.kind = RECORD_QUERY_ID,
                                                                       .flow = flow->index,
                                                                       .seq = state->seq + i,
                                                                       .time = id});
    }
    if (!exchange->on_receive || count == 0)
        return;
    schedule_take(&state->schedule);
    exchange->timeout = departure->times[0] + flow->spec.settings->tmax;
}

/* To the stats lcore, a matched reply is a packet that came back with its number and send time. */
static void record_answer(struct lane *lane, const struct flow *flow, const struct query *query,
                          const struct answer *answer)
{
    union record_unit *units =
        recorder_add(&lane->worker->recorder, (struct record_head){.kind = RECORD_ARRIVAL,
                                                                   .untimed = answer->untimed,
                                                                   .count = 1,
                                                                   .flow = flow->index,
                                                                   .seq = query->seq,
                                                                   .time = answer->time});

    units[1].detail.claimed = ntp_from_nanos(query->sent);
    units[1].detail.rcode = answer->rcode;
    units[1].detail.truncated = answer->truncated;
    units[1].detail.ttl = answer->ttl;
    units[1].detail.tos = answer->tos;
}

static void match(struct lane *lane, struct exchange *exchange, const struct answer *answer)
{
    struct flow *flow = exchange->flow;
    uint32_t seq = answer->number;

    if (answer->mismatched) {
        flow->sender.mismatched++;
        return;
    }
    if (exchange->ids) {
        const struct query *query =
            query_ids_answer(exchange->ids, (uint16_t)answer->number, answer->time, answer->size);

        if (!query) {
            lane_count(lane, COUNTER_FOREIGN, 1);
            return;
        }
        record_answer(lane, flow, query, answer);
        seq = query->seq;
    }
    if (exchange->timeout != NANOS_UNDEFINED && seq == flow->sender.seq - 1) {
        end_wait(exchange, answer->time);
        sender_reschedule(&lane->sender, flow, flow->sender.schedule.next);
    }
}

bool exchange_collect(struct lane *lane)
{
    struct answer answers[EXCHANGE_ANSWERS_PER_TURN];
    unsigned room = EXCHANGE_ANSWERS_PER_TURN;

    for (struct exchange *exchange = lane->sender.exchanges; exchange; exchange = exchange->next) {
        unsigned count = rte_ring_sc_dequeue_burst_elem(exchange->answers, answers,
                                                        sizeof(*answers), room, NULL);

        for (unsigned i = 0; i < count; i++)
            match(lane, exchange, &answers[i]);
        room -= count;
    }
    return room < EXCHANGE_ANSWERS_PER_TURN;
}
