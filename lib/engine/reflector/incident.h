/* What reaches a reflector and bears on somebody's test, but gets no reply. A worker passes each to
 * the control lcore, so that the reflector can say who it was and why. */
#pragma once

#include "engine/counters.h"
#include "packet/frame.h"

struct queue_ctx;

struct incident {
    struct ip_address from;
    /* The reason: one of the reflector's counters, COUNTER_FRAGMENTS for a request that came in
     * fragments, or COUNTER_FOREIGN for an ICMP error about a reply. */
    uint8_t counter;
    uint8_t icmp_type;
    uint8_t icmp_code;
    uint32_t mtu;
};

/* For a request that is refused for this reason. */
void incident_of_request(struct queue_ctx *ctx, enum counter reason, const struct frame_view *view);

/* For any other frame: reports it if it is the first fragment of a request, or an ICMP error about
 * a reply. */
void incident_of_other(struct queue_ctx *ctx, enum frame_kind kind, const struct frame_view *view);
