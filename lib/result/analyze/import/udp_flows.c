#include "result/analyze/import/udp_flows.h"

#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "packet/frame.h"
#include "packet/twamp/twamp.h"
#include "passive/capture/capture.h"
#include "result/singletons/block.h"

_Static_assert(sizeof(struct udp_ends) == 2 * (sizeof(struct ip_address) + sizeof(uint16_t)),
               "padding would spoil the comparison");

/* Unlike frame_parse(), it takes what a capture holds: packets cut by a snap length, unfinished
 * checksums, and first fragments. */
static bool parse(const struct inner_packet *inner, struct udp_ends *ends,
                  struct datagram *datagram)
{
    const uint8_t *ip = inner->frame.bytes + inner->offset;
    struct ip_payload udp;

    if (!ip_payload_of(&inner->frame, inner->offset, &udp) || udp.protocol != IPPROTO_UDP ||
        udp.later_fragment || udp.captured < UDP_SIZE)
        return false;

    const uint8_t *payload = udp.bytes + UDP_SIZE;
    size_t length = get16(udp.bytes + 4) < udp.captured ? get16(udp.bytes + 4) : udp.captured;

    if (length < UDP_SIZE + TWAMP_REQUEST_SIZE)
        return false;
    ends->addresses[0] = ip_address_from(*ip >> 4, ip + (*ip >> 4 == 4 ? 12 : 8));
    ends->addresses[1] = ip_address_from(*ip >> 4, ip + (*ip >> 4 == 4 ? 16 : 24));
    ends->ports[0] = get16(udp.bytes);
    ends->ports[1] = get16(udp.bytes + 2);
    datagram->seq = get32(payload + TWAMP_SEQ);
    datagram->stamp = get64(payload + TWAMP_STAMP);
    datagram->estimate = get16(payload + TWAMP_ERROR);
    datagram->may_be_reply = length >= UDP_SIZE + TWAMP_SENDER_ERROR;
    if (datagram->may_be_reply) {
        datagram->received = get64(payload + TWAMP_RECEIVED);
        datagram->sender_seq = get32(payload + TWAMP_SENDER_SEQ);
        datagram->sender_stamp = get64(payload + TWAMP_SENDER_STAMP);
    }
    return true;
}

static int by_ends(const void *left, const void *right)
{
    return memcmp(left, right, sizeof(struct udp_ends));
}

static struct udp_flow *find_flow(const struct udp_flows *flows, const struct udp_ends *ends)
{
    struct udp_flow **found = tfind(ends, &flows->tree, by_ends);

    return found ? *found : NULL;
}

struct udp_flow *udp_flows_reverse(const struct udp_flows *flows, const struct udp_flow *flow)
{
    const struct udp_ends *ends = &flow->ends;

    return find_flow(flows, &(struct udp_ends){{ends->addresses[1], ends->addresses[0]},
                                               {ends->ports[1], ends->ports[0]}});
}

static struct udp_flow *add_flow(struct udp_flows *flows, const struct udp_ends *ends)
{
    struct udp_flow *flow = calloc(1, sizeof(*flow));

    if (flow)
        flow->ends = *ends;
    if (!flow || !tsearch(flow, &flows->tree, by_ends)) {
        free(flow);
        return NULL;
    }
    *(flows->last ? &flows->last->next : &flows->first) = flow;
    flows->flow_count++;
    return flows->last = flow;
}

static int add_datagram(struct udp_flows *flows, const struct udp_ends *ends,
                        const struct datagram *datagram, struct error *err)
{
    struct udp_flow *flow = find_flow(flows, ends);

    if (++flows->datagram_count > ROWS_MAX || (!flow && flows->flow_count == UDP_MAX_FLOWS))
        return error_set(err, STATUS_BAD_INPUT,
                         "it has more than %d UDP datagrams or %d flows; pick the test's with "
                         "`tcpdump -r FILE -w - udp port PORT | ippmeter analyze -`",
                         ROWS_MAX, UDP_MAX_FLOWS);
    if (!flow && !(flow = add_flow(flows, ends)))
        return error_no_memory(err);
    if (flow->count == flow->capacity) {
        size_t capacity = flow->capacity + flow->capacity / 2 + 1;
        struct datagram *more = reallocarray(flow->datagrams, capacity, sizeof(*more));

        if (!more)
            return error_no_memory(err);
        flow->datagrams = more;
        flow->capacity = capacity;
    }
    flow->datagrams[flow->count++] = *datagram;
    return 0;
}

static int read_frames(struct udp_flows *flows, struct capture *capture, struct error *err)
{
    struct link_frame frame;
    enum capture_step step;

    for (uint32_t number = 1; (step = capture_next(capture, &frame, err)) == CAPTURE_FRAME;
         number++) {
        struct datagram datagram = {.time = frame.time, .frame = number};
        struct inner_packet inner;
        enum link_content content = tunnel_find_ip(&frame, &inner);
        struct udp_ends ends;

        census_add(&flows->census, content, &inner);
        if (!singleton_time_in_range(frame.time))
            continue;
        if (frame.time > flows->end)
            flows->end = frame.time;
        if (content == LINK_HOLDS_IP && parse(&inner, &ends, &datagram) &&
            add_datagram(flows, &ends, &datagram, err) < 0)
            return -1;
    }
    if (step == CAPTURE_STOPPED)
        return error_set(err, STATUS_INTERRUPTED, "interrupted");
    flows->cut = step == CAPTURE_CUT;
    return step == CAPTURE_DAMAGED ? -1 : 0;
}

int udp_flows_read(struct udp_flows *flows, struct source *source, struct warnings *warnings,
                   struct error *err)
{
    struct capture *capture = capture_from_source(source, "the capture", err);
    uint64_t dropped;

    if (!capture)
        return -1;

    int status = read_frames(flows, capture, err);

    census_warn(&flows->census, warnings);
    if (flows->cut)
        warnings_add(warnings, "%s", err->message);
    if (capture_dropped(capture, &dropped) && dropped > 0)
        warnings_add(warnings,
                     "the capturing program dropped %" PRIu64 " frames, and a reply among them "
                     "counts as lost",
                     dropped);
    capture_close(capture);
    return status;
}

static void free_flow(void *flow)
{
    free(((struct udp_flow *)flow)->datagrams);
    free(flow);
}

void udp_flows_free(struct udp_flows *flows)
{
    tdestroy(flows->tree, free_flow);
}
