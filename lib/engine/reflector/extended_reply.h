/* The reflector's answers to requests that are not plain: those of TWAMP-Control sessions, secured
 * ones, and STAMP's with an SSID or TLVs. */
#pragma once

#include "engine/counters.h"
#include "engine/reflector/control_sessions.h"
#include "engine/reflector/sessions.h"
#include "packet/twamp/reflect_any.h"

/* How packets outside TWAMP-Control sessions are answered. */
struct extended_reply {
    struct packet_format twamp;
    struct packet_format stamp;
    const struct packet_auth *packet_auth; /* STAMP's, or NULL */
    bool closed;                           /* they are not answered at all */
    bool takes_all;    /* not even a plain request is answered in the plain way */
    uint8_t rx_method; /* an enum stamp_method, as is tx_method */
    uint8_t tx_method;
    _Atomic uint8_t sync_source; /* the control lcore keeps it up to date */
};

/* A reply that can be finished only as it leaves, and so is sent in a burst of its own. */
struct pending_reply {
    const struct packet_format *format;
    const struct packet_auth *packet_auth;
    struct reflector_session *session; /* NULL without state */
    struct reply_blanks blanks;
    bool has_waited; /* for the send stamp of the reply before */
    uint32_t received;
    uint64_t pseudo_sum;
    uint8_t plaintext[SECURED_SIZE]; /* to encrypt and sign it again if the port declines it */
};

/* Turns a request that passed the reflector's checks into its reply, to be queued at
 * reflector_queue.count. Returns COUNTER_REFLECTED, or the counter of the reason for not answering.
 * control may be NULL, and stamp NANOS_UNDEFINED. */
enum counter extended_reply_prepare(struct queue_ctx *ctx, struct rte_mbuf *frame,
                                    struct frame_view *view, struct control_session *control,
                                    nanos_t stamp, nanos_t now);

/* Offers the queue's first waiting reply, which must have a pending_reply, to the port. */
void extended_reply_send(struct queue_ctx *ctx);
