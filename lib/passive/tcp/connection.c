#include "passive/tcp/connection.h"

#include <stdlib.h>
#include <string.h>

/* The window for reordering, until RTD_fwd and RTD_rev are known. */
#define ASSUMED_ROUND_TRIP (3 * MILLISECOND)
/* No router holds a packet, and no IPv4 ID returns with the same segment, after this long. */
#define MAX_DUPLICATE_LAG SECOND
/* No retransmission timer is shorter. */
#define MIN_TIMEOUT MILLISECOND
#define MAX_UNANSWERED 64

static bool has_flags(const struct segment *segment, unsigned flags)
{
    return (segment->flags & (SEGMENT_SYN | SEGMENT_ACK)) == flags;
}

void connection_init(struct tcp_connection *connection, const struct segment *first)
{
    bool from_server =
        first->flags & SEGMENT_SYN ? first->flags & SEGMENT_ACK : first->ports[0] < first->ports[1];

    *connection = (struct tcp_connection){
        .version = first->version,
        .mid_stream = !(first->flags & SEGMENT_SYN),
        .t0 = first->time,
        .tf = first->time,
    };
    for (unsigned i = 0; i < 2; i++) {
        memcpy(connection->addresses[i], first->addresses[i ^ from_server], 16);
        connection->ports[i] = first->ports[i ^ from_server];
        connection->flows[i].syn_time = NANOS_UNDEFINED;
        rtd_init(&connection->flows[i].rtd);
    }
}

bool connection_matches(const struct tcp_connection *connection, const struct segment *segment,
                        enum tcp_direction *direction)
{
    for (unsigned i = 0; i < 2; i++) {
        if (connection->ports[i] == segment->ports[0] &&
            connection->ports[!i] == segment->ports[1] && connection->version == segment->version &&
            memcmp(connection->addresses[i], segment->addresses[0], 16) == 0 &&
            memcmp(connection->addresses[!i], segment->addresses[1], 16) == 0) {
            *direction = i;
            return true;
        }
    }
    return false;
}

static nanos_t least_round_trip(const struct tcp_connection *connection)
{
    nanos_t forward = rtd_floor(&connection->flows[FORWARD].rtd);
    nanos_t reverse = rtd_floor(&connection->flows[REVERSE].rtd);
    nanos_t known = forward > reverse ? forward : reverse;

    if (forward != NANOS_UNDEFINED && reverse != NANOS_UNDEFINED)
        return forward + reverse;
    return known > ASSUMED_ROUND_TRIP ? known : ASSUMED_ROUND_TRIP;
}

/* A retransmission has a new IPv4 ID, and passes where the original did. Where neither tells, a
 * segment is the capture's duplicate if it comes sooner than the sender could have been asked, or
 * have timed out. */
bool connection_is_capture_duplicate(const struct tcp_connection *connection,
                                     enum tcp_direction direction, const struct segment *segment,
                                     const struct sighting *earlier)
{
    nanos_t lag = llabs(segment->time - earlier->time);

    if (lag >= MAX_DUPLICATE_LAG)
        return false;
    if (segment->ip_id != 0 || segment->place != earlier->place)
        return true;
    return lag < least_round_trip(connection) / 2 ||
           (lag < MIN_TIMEOUT &&
            connection->flows[direction].sequence.hole_reported_at < earlier->time);
}

bool connection_is_superseded(const struct tcp_connection *connection, enum tcp_direction direction,
                              const struct segment *segment)
{
    const struct tcp_flow *flow = &connection->flows[direction];

    if (!(segment->flags & SEGMENT_SYN))
        return false;
    if (flow->has_syn && segment->seq == flow->initial_seq)
        return has_flags(segment, SEGMENT_SYN) && connection->ending != ENDING_OPEN;
    if (connection->established || connection->mid_stream || connection->ending != ENDING_OPEN)
        return true;
    /* A server that keeps no state may answer a repeated SYN with another number. */
    return flow->has_syn && has_flags(segment, SEGMENT_SYN);
}

static void check_traffic_filter(struct tcp_connection *connection, const struct segment *segment)
{
    if (segment->dscp != 0)
        connection->disqualifiers |= UNQUALIFIED_DSCP;
    /* A reset need not carry timestamps (RFC 7323 3.2). */
    if (segment->traits & SEGMENT_TIMESTAMPS)
        connection->has_timestamps = true;
    else if (!(segment->traits & SEGMENT_OPTIONS_CUT) && !(segment->flags & SEGMENT_RST))
        connection->disqualifiers |= UNQUALIFIED_NO_TIMESTAMPS;
    if (segment->version != 6)
        return;
    if (segment->traits & SEGMENT_FLOW_LABEL)
        connection->disqualifiers |= UNQUALIFIED_FLOW_LABEL;
    if (segment->traits & SEGMENT_EXTENSION_HEADERS)
        connection->disqualifiers |= UNQUALIFIED_EXTENSION_HEADERS;
}

/* Whether the segment acknowledges the flow's SYN, and at most the data that came with it. */
static bool answers_syn(const struct tcp_flow *flow, const struct segment *segment)
{
    return flow->has_syn && segment->flags & SEGMENT_ACK &&
           serial_difference(segment->ack, flow->initial_seq) > 0 &&
           serial_difference(segment->ack, (uint32_t)flow->sequence.next) <= 0;
}

static void add_syn(struct tcp_connection *connection, enum tcp_direction direction,
                    const struct segment *segment)
{
    struct tcp_flow *flow = &connection->flows[direction];
    struct tcp_flow *client = &connection->flows[FORWARD];

    if (flow->has_syn && segment->seq != flow->initial_seq) {
        flow->sequence.started = false;
        flow->sequence.counts.duplicates++;
    }
    /* An answer to a repeated SYN could be to either. */
    flow->syn_time = flow->has_syn ? NANOS_UNDEFINED : segment->time;
    if (direction == REVERSE && !flow->has_syn && answers_syn(client, segment)) {
        client->syn_answered = true;
        client->rtd.handshake = rtd_interval(&client->rtd, client->syn_time, segment->time);
    }
    if (direction == FORWARD && !flow->has_syn && connection->flows[REVERSE].has_syn)
        client->rtd.negative++;
    flow->has_syn = true;
    flow->initial_seq = segment->seq;
}

/* The client's very next segment is taken for the third of the handshake. */
static void establish(struct tcp_connection *connection, const struct segment *segment)
{
    struct tcp_flow *server = &connection->flows[REVERSE];

    connection->established = true;
    connection->established_at = segment->time;
    server->syn_answered = answers_syn(server, segment) && segment->ack == server->initial_seq + 1;
    if (server->syn_answered)
        server->rtd.handshake = rtd_interval(&server->rtd, server->syn_time, segment->time);
}

static void add_shifted(struct delay_summary *total, const struct delay_summary *part,
                        nanos_t shift)
{
    if (part->count == 0)
        return;
    if (total->count == 0 || part->min + shift < total->min)
        total->min = part->min + shift;
    if (total->count == 0 || part->max + shift > total->max)
        total->max = part->max + shift;
    total->sum += part->sum + (__int128)part->count * shift;
    total->count += part->count;
}

/* RTDelay = RTD_fwd + RTD_rev: each waiting delay of data, with the other RTD as it stands. */
static void compose(struct tcp_connection *connection)
{
    for (unsigned i = 0; i < 2; i++) {
        struct tcp_flow *flow = &connection->flows[i];
        struct rtd *other = &connection->flows[!i].rtd;

        if (other->retracted) {
            other->retracted = false;
            rtd_unpair(&flow->rtd);
            flow->uncomposed = flow->timed;
            flow->round_trips = (struct delay_summary){0};
        }
        if (flow->uncomposed.count > 0 && other->current != NANOS_UNDEFINED) {
            add_shifted(&flow->round_trips, &flow->uncomposed, other->current);
            flow->uncomposed = (struct delay_summary){0};
        }
    }
}

/* Ideally, one segment ends one direction's RTD and begins the other (RFC 8912 10.2.1). */
static nanos_t time_data(struct tcp_flow *flow, const struct segment *ack)
{
    nanos_t other_rtd;
    nanos_t delay = rtd_acknowledged(&flow->rtd, ack, &other_rtd);

    if (delay == NANOS_UNDEFINED)
        return delay;
    delay_summary_add(&flow->timed, delay);
    if (other_rtd == NANOS_UNDEFINED)
        delay_summary_add(&flow->uncomposed, delay);
    else
        delay_summary_add(&flow->round_trips, delay + other_rtd);
    return delay;
}

/* What the segment says about the flow that runs against it. Returns that flow's RTD which it ends,
 * or NANOS_UNDEFINED. */
static nanos_t add_answer(struct tcp_connection *connection, struct tcp_flow *answered,
                          const struct segment *segment)
{
    nanos_t by_ack = sequence_acknowledge(&answered->sequence, segment)
                         ? time_data(answered, segment)
                         : NANOS_UNDEFINED;
    nanos_t by_echo = rtd_echoed(&answered->rtd, segment);

    if (answered->has_fin && !answered->fin_acked &&
        serial_difference(segment->ack, answered->fin_end) >= 0) {
        answered->fin_acked = true;
        rtd_closed(&answered->rtd, answered->fin_time, segment->time);
    }
    compose(connection);
    return by_echo == NANOS_UNDEFINED ? by_ack : by_echo;
}

static void close_as(struct tcp_connection *connection, enum tcp_ending ending)
{
    if (connection->ending != ENDING_OPEN)
        return;
    connection->ending = ending;
    rtd_release(&connection->flows[FORWARD].rtd);
    rtd_release(&connection->flows[REVERSE].rtd);
}

/* Frames may be a little out of order, and one wild time must not stand as T0 or Tf. */
static void extend_interval(struct tcp_connection *connection, nanos_t time)
{
    if (time > connection->tf || (connection->tf - time > MAX_DELAY && time >= connection->t0))
        connection->tf = time;
    if (time < connection->t0 && connection->t0 - time < MAX_DELAY)
        connection->t0 = time;
}

void connection_add(struct tcp_connection *connection, enum tcp_direction direction,
                    const struct segment *segment)
{
    struct tcp_flow *flow = &connection->flows[direction];
    struct tcp_flow *other = &connection->flows[!direction];

    if (flow->packets++ == 0)
        flow->ttl = segment->ttl;
    extend_interval(connection, segment->time);
    check_traffic_filter(connection, segment);
    if (segment->flags & SEGMENT_RST) {
        close_as(connection, ENDING_RESET);
        return;
    }
    if (segment->flags & SEGMENT_SYN)
        add_syn(connection, direction, segment);
    else if (direction == FORWARD && !connection->established)
        establish(connection, segment);

    enum sequence_event event =
        sequence_add(&flow->sequence, segment, least_round_trip(connection));

    if (event == SEQUENCE_STRAY)
        return;
    if (event == SEQUENCE_LATE)
        rtd_forget_data(&flow->rtd);

    nanos_t ended =
        segment->flags & SEGMENT_ACK ? add_answer(connection, other, segment) : NANOS_UNDEFINED;

    /* Where one direction takes another path, marks would pile up with nothing to answer them. */
    if (other->packets > 0 || flow->packets <= MAX_UNANSWERED) {
        rtd_sent(&flow->rtd, segment);
        if (event == SEQUENCE_ADVANCED && segment->payload > 0 && !(segment->flags & SEGMENT_SYN))
            rtd_sent_data(&flow->rtd, segment, ended);
    }
    if (segment->flags & SEGMENT_FIN) {
        bool bare = event == SEQUENCE_ADVANCED && segment->payload == 0;

        flow->fin_time = bare ? segment->time : NANOS_UNDEFINED;
        flow->has_fin = true;
        flow->fin_end = segment->seq + segment_length(segment);
    }
    if (flow->fin_acked && other->fin_acked)
        close_as(connection, ENDING_FIN);
}

static struct direction_observation finish_flow(struct tcp_flow *flow, bool clean_handshake)
{
    sequence_finish(&flow->sequence);
    rtd_release(&flow->rtd);
    return (struct direction_observation){
        .delay = flow->rtd.sample,
        .handshake = clean_handshake ? flow->rtd.handshake : NANOS_UNDEFINED,
        .packets = flow->packets,
        .copies = flow->copies,
        .sequence = flow->sequence.counts,
        .ttl = flow->ttl,
    };
}

/* RTD_HS_fwd + RTD_HS_rev. The SYN-ACK's time cancels out, so the sum holds even where that time
 * is wrong, as when the two halves of a tap have different clocks. */
static nanos_t whole_handshake(const struct tcp_connection *connection)
{
    const struct tcp_flow *flows = connection->flows;
    nanos_t delay = connection->established_at - flows[FORWARD].syn_time;
    bool answered = flows[FORWARD].syn_answered && flows[REVERSE].syn_answered;

    return answered && delay >= 0 && delay <= MAX_DELAY ? delay : NANOS_UNDEFINED;
}

static struct delay_summary round_trips(const struct tcp_connection *connection)
{
    struct delay_summary both = connection->flows[FORWARD].round_trips;

    add_shifted(&both, &connection->flows[REVERSE].round_trips, 0);
    return both;
}

/* Where data flows one way without timestamps, only the handshake has measured the other RTD. */
static bool compose_with_handshake(struct tcp_connection *connection)
{
    if (round_trips(connection).count > 0)
        return false;
    for (unsigned i = 0; i < 2; i++)
        connection->flows[i].rtd.current = connection->flows[i].rtd.handshake;
    compose(connection);
    return round_trips(connection).count > 0;
}

void connection_finish(struct tcp_connection *connection, struct observation *observation)
{
    struct tcp_flow *flows = connection->flows;
    bool clean =
        flows[FORWARD].syn_time != NANOS_UNDEFINED && flows[REVERSE].syn_time != NANOS_UNDEFINED;

    /* The padding too, since observations are written to a file. */
    memset(observation, 0, sizeof(*observation));
    observation->delay_uses_handshake = clean && compose_with_handshake(connection);
    observation->delay = round_trips(connection);
    observation->t0 = connection->t0;
    observation->tf = connection->tf;
    observation->handshake = clean ? whole_handshake(connection) : NANOS_UNDEFINED;
    observation->mid_stream = connection->mid_stream;
    observation->ending = connection->ending;
    observation->disqualifiers = connection->disqualifiers;
    for (unsigned i = 0; i < 2; i++) {
        observation->directions[i] = finish_flow(&flows[i], clean);
        observation->addresses[i] = ip_address_from(connection->version, connection->addresses[i]);
        observation->ports[i] = connection->ports[i];
        observation->delay_may_include_idle |=
            flows[i].round_trips.count > 0 && rtd_is_unchecked(&flows[!i].rtd);
        observation->negative_delays += flows[i].rtd.negative;
        if (flows[i].packets == 0)
            observation->disqualifiers |= UNQUALIFIED_ONE_DIRECTION;
    }
    if (!connection->has_timestamps && !(connection->disqualifiers & UNQUALIFIED_NO_TIMESTAMPS))
        observation->disqualifiers |= UNQUALIFIED_OPTIONS_CUT;
}
