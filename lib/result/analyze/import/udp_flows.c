#include "result/analyze/import/udp_flows.h"

#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "packet/ipv6.h"
#include "packet/twamp/twamp.h"
#include "passive/capture/capture.h"
#include "result/singletons/block.h"

#define IPV4_FRAGMENT_OFFSET 0x1fff

_Static_assert(sizeof(struct udp_ends) == 2 * (sizeof(struct ip_address) + sizeof(uint16_t)),
               "padding would spoil the comparison");

/* find_udp_in_ipv4() and find_udp_in_ipv6() give the offset of the UDP header, or 0. Unlike
 * frame_parse(), they take what a capture holds: packets cut by a snap length, unfinished
 * checksums, and first fragments. */
static size_t find_udp_in_ipv4(const uint8_t *ip, size_t size, struct udp_ends *ends)
{
    size_t header = (size_t)(*ip & 15) * 4;

    if (size < IPV4_SIZE || header < IPV4_SIZE || ip[9] != IPPROTO_UDP ||
        get16(ip + 6) & IPV4_FRAGMENT_OFFSET)
        return 0;
    ends->addresses[0] = ip_address_from(4, ip + 12);
    ends->addresses[1] = ip_address_from(4, ip + 16);
    return header;
}

static size_t find_udp_in_ipv6(const uint8_t *ip, size_t size, struct udp_ends *ends)
{
    if (size < IPV6_SIZE)
        return 0;
    ends->addresses[0] = ip_address_from(6, ip + 8);
    ends->addresses[1] = ip_address_from(6, ip + 24);

    struct ipv6_walk walk = ipv6_walk(ip, size);

    return walk.protocol == IPPROTO_UDP && walk.fragment_offset == 0 ? walk.end : 0;
}

static bool parse(const struct link_frame *frame, struct udp_ends *ends, struct datagram *datagram)
{
    uint32_t offset;

    if (link_find_ip(frame, &offset) != LINK_HOLDS_IP)
        return false;

    const uint8_t *ip = frame->bytes + offset;
    size_t size = frame->captured - offset;
    size_t udp = (*ip >> 4 == 4 ? find_udp_in_ipv4 : find_udp_in_ipv6)(ip, size, ends);

    if (udp == 0 || udp + UDP_SIZE > size)
        return false;

    const uint8_t *payload = ip + udp + UDP_SIZE;
    size_t length = get16(ip + udp + 4) < size - udp ? get16(ip + udp + 4) : size - udp;

    if (length < UDP_SIZE + TWAMP_REQUEST_SIZE)
        return false;
    ends->ports[0] = get16(ip + udp);
    ends->ports[1] = get16(ip + udp + 2);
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
        struct udp_ends ends;

        if (!singleton_time_in_range(frame.time))
            continue;
        if (frame.time > flows->end)
            flows->end = frame.time;
        if (parse(&frame, &ends, &datagram) && add_datagram(flows, &ends, &datagram, err) < 0)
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
