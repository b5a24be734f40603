/* The receiving lane's side of an exchange: checks a reply, and tells the flow's sender of it. */
#pragma once

#include "engine/exchange.h"
#include "engine/worker.h"

/* A frame as the port gave it. */
struct reception {
    nanos_t time;
    bool untimed;
    bool unfinished; /* its checksum is; see frame_checksum_is_unfinished() */
};

struct reception answers_reception(const struct burst *burst, uint16_t index);

/* For a packet with the addresses of an ICMP or DNS flow. */
void answers_take(struct lane *lane, struct flow *flow, enum frame_kind kind,
                  const struct frame_view *view, struct reception reception);

/* The TWAMP or STAMP packets of a send-on-receive flow are recorded like any others. */
static inline bool answers_need_notice(const struct flow *flow)
{
    return flow->exchange && !flow->exchange->ids;
}

/* Tells their senders of those among the worker's records, from unit `first` on. */
void answers_notice(struct lane *lane, unsigned first);

/* Takes a FRAME_FRAGMENT, and the DNS reply if this completes one. */
void answers_take_fragment(struct lane *lane, const struct frame_view *fragment,
                           struct reception reception);
