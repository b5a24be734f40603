/* Finds the open-mode TWAMP and STAMP sessions in a capture, on any port: a reply repeats its
 * request's number and stamp (RFC 5357 4.2.1, RFC 8762 4.3.1).
 *
 * Only the capture has a time for a reply's arrival. So that a round trip is on one clock, a
 * request's time is the capture's too, and the path begins where the capture was taken. */
#include <stdlib.h>

#include "packet/twamp/twamp.h"
#include "result/analyze/import/udp_flows.h"
#include "result/analyze/input.h"

#define WELL_KNOWN_PORT 862
#define TAI_LESS_UTC (37 * SECOND) /* since 2017 */

struct captured_request {
    uint64_t stamp;
    uint32_t seq;
    uint32_t frame;
    nanos_t time;
    uint64_t number; /* its row's seq */
    bool answered;
};

struct captured_session {
    const struct udp_flow *out;
    const struct udp_flow *back;       /* or NULL */
    struct captured_request *requests; /* one for each, however often it was captured */
    size_t count;
};

static int by_content(const void *left, const void *right)
{
    const struct captured_request *a = left, *b = right;

    return a->stamp != b->stamp ? COMPARE(a->stamp, b->stamp) : COMPARE(a->seq, b->seq);
}

static int by_time(const void *left, const void *right)
{
    const struct captured_request *a = left, *b = right;

    return a->time != b->time ? COMPARE(a->time, b->time) : COMPARE(a->frame, b->frame);
}

static int by_content_and_time(const void *left, const void *right)
{
    return by_content(left, right) ? by_content(left, right) : by_time(left, right);
}

static void sort_requests(struct captured_session *session,
                          int (*order)(const void *, const void *))
{
    rows_sort(session->requests, session->count, sizeof(*session->requests), order);
}

/* A request that did not pass the capture point is no loss beyond it, so those that did are
 * numbered through. Returns how many gaps and jumps the sender's own numbers had. */
static size_t collect_requests(struct captured_session *session)
{
    struct captured_request *requests = session->requests;
    size_t kept = 0, jumps = 0;

    session->count = session->out->count;
    for (size_t i = 0; i < session->count; i++) {
        const struct datagram *seen = &session->out->datagrams[i];

        requests[i] =
            (struct captured_request){seen->stamp, seen->seq, seen->frame, seen->time, 0, false};
    }
    sort_requests(session, by_content_and_time);
    for (size_t i = 0; i < session->count; i++)
        if (kept == 0 || by_content(&requests[kept - 1], &requests[i]) != 0)
            requests[kept++] = requests[i];
    session->count = kept;
    sort_requests(session, by_time);
    for (size_t i = 0; i < kept; i++) {
        requests[i].number = requests->seq + i;
        jumps += i > 0 && requests[i].seq != requests[i - 1].seq + 1;
    }
    sort_requests(session, by_content);
    return jumps;
}

/* A payload that is one pattern throughout would pass for a reply to itself. */
static struct captured_request *request_of(const struct captured_session *session,
                                           const struct datagram *reply)
{
    struct captured_request key = {.stamp = reply->sender_stamp, .seq = reply->sender_seq};

    if (!reply->may_be_reply || reply->stamp == reply->sender_stamp || reply->received == 0)
        return NULL;
    return bsearch(&key, session->requests, session->count, sizeof(key), by_content);
}

static struct short_text endpoint_text(const struct udp_ends *ends, unsigned side)
{
    bool brackets = ends->addresses[side].version == 6;
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%s%s%s:%u", brackets ? "[" : "",
             ip_address_text(&ends->addresses[side]).text, brackets ? "]" : "", ends->ports[side]);
    return out;
}

static struct row_stream *add_stream(struct row_set *set, const struct udp_ends *ends,
                                     struct error *err)
{
    char name[ROWS_MAX_NAME];

    snprintf(name, sizeof(name), "%s > %s", endpoint_text(ends, 0).text,
             endpoint_text(ends, 1).text);

    struct row_stream *stream = rows_add_stream(set, name, METER_REFLECTED, err);

    if (stream)
        json_object_set_new(
            stream->context, "type_p",
            json_pack("{ss si ss si}", "src", ip_address_text(&ends->addresses[0]).text, "src_port",
                      ends->ports[0], "dst", ip_address_text(&ends->addresses[1]).text, "dst_port",
                      ends->ports[1]));
    return stream;
}

static struct row row_of_reply(const struct captured_request *request, const struct datagram *reply)
{
    return (struct row){
        .seq = request->number,
        .time = request->time,
        .elapsed = reply->time - request->time,
        .reflector_rx =
            twamp_stamp_to_nanos(reply->received, reply->estimate, reply->time, TAI_LESS_UTC),
        .reflector_tx =
            twamp_stamp_to_nanos(reply->stamp, reply->estimate, reply->time, TAI_LESS_UTC),
        .reflector_seq = reply->seq,
        .line = reply->frame,
        .fate = ROW_TIMED,
    };
}

static int add_replies(struct row_set *set, struct row_stream *stream,
                       struct captured_session *session, struct error *err)
{
    size_t strays = 0;
    bool stateful = false;

    for (size_t i = 0; session->back && i < session->back->count; i++) {
        const struct datagram *reply = &session->back->datagrams[i];
        struct captured_request *request = request_of(session, reply);

        /* Those before the first answer a request from before the capture. */
        strays += !request && stream->count > 0;
        if (!request)
            continue;

        struct row row = row_of_reply(request, reply);

        request->answered = true;
        stateful |= reply->seq != reply->sender_seq;
        if (rows_append(set, stream, &row, err) < 0)
            return error_prefix(err, "frame %u", reply->frame);
    }
    for (size_t i = 0; !stateful && i < stream->count; i++)
        stream->rows[i].reflector_seq = (uint32_t)stream->rows[i].seq;
    stream->numbers = strays ? NUMBERS_UNKNOWN : stateful ? NUMBERS_STATEFUL : NUMBERS_AS_SENT;
    if (strays)
        warnings_add(set->warnings,
                     "stream %s: %zu replies answer no request in the capture, and are left out",
                     stream->name, strays);
    return 0;
}

static bool is_test_session(const struct captured_session *session)
{
    for (size_t i = 0; session->back && i < session->back->count; i++)
        if (request_of(session, &session->back->datagrams[i]))
            return true;
    return !session->back && session->out->ends.ports[1] == WELL_KNOWN_PORT &&
           session->out->ends.ports[0] != WELL_KNOWN_PORT;
}

/* 1 if the flow holds requests, 0 if not. */
static int add_session(struct row_set *set, struct captured_session *session, struct error *err)
{
    size_t jumps = collect_requests(session);

    if (!is_test_session(session))
        return 0;

    struct row_stream *stream = add_stream(set, &session->out->ends, err);

    if (!stream || add_replies(set, stream, session, err) < 0)
        return -1;
    for (size_t i = 0; i < session->count; i++) {
        const struct captured_request *request = &session->requests[i];
        struct row row = row_lost(request->number, request->time, request->frame);

        if (!request->answered && rows_append(set, stream, &row, err) < 0)
            return -1;
    }
    if (!session->back)
        warnings_add(set->warnings,
                     "stream %s: the capture holds nothing from the reflector, so every request "
                     "counts as lost; that is true only if it saw both directions",
                     stream->name);
    if (jumps)
        warnings_add(set->warnings,
                     "stream %s: the requests' numbers jump %zu times; requests that the capture "
                     "lacks are not counted as sent or lost",
                     stream->name, jumps);
    if (session->count < session->out->count)
        warnings_add(set->warnings,
                     "stream %s: %zu requests were captured more than once; if the capture saw two "
                     "interfaces, the duplicates are not the path's",
                     stream->name, session->out->count - session->count);
    return 1;
}

static int add_sessions(struct row_set *set, const struct udp_flows *flows, struct error *err)
{
    size_t used = 0;

    for (const struct udp_flow *flow = flows->first; flow; flow = flow->next) {
        struct captured_session session = {flow, udp_flows_reverse(flows, flow),
                                           calloc(flow->count, sizeof(struct captured_request)), 0};
        int found = session.requests ? add_session(set, &session, err) : error_no_memory(err);

        free(session.requests);
        if (found < 0)
            return -1;
        if (found)
            used += flow->count + (session.back ? session.back->count : 0);
    }
    if (set->stream_count == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "it holds no TWAMP or STAMP session that can be read, which takes both "
                         "directions and unauthenticated test packets; for TCP, use `ippmeter "
                         "observe`. It holds %s",
                         census_text(&flows->census).text);
    if (used < flows->datagram_count)
        warnings_add(set->warnings,
                     "%zu UDP datagrams are of no TWAMP or STAMP session that can be read, and are "
                     "left out",
                     flows->datagram_count - used);
    return 0;
}

int twamp_capture_read(struct source *source, struct row_set *set, struct error *err)
{
    struct udp_flows flows = {0};
    int status = udp_flows_read(&flows, source, set->warnings, err);

    if (status == 0)
        status = add_sessions(set, &flows, err);
    set->incomplete = flows.cut;
    set->end = flows.end;
    udp_flows_free(&flows);
    warnings_add(set->warnings, "delays are between the place of the capture and the reflector");
    input_warn_of_clocks(set);
    return status;
}
