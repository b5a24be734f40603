/* The reflector's answers to requests that are not plain: those of TWAMP-Control sessions, secured
 * ones, and STAMP's with an SSID or TLVs. */
#pragma once

#include "engine/counters.h"
#include "engine/grants.h"
#include "engine/sessions.h"
#include "packet/answer.h"

struct lane;

/* How packets outside TWAMP-Control sessions are answered. */
struct responder {
    struct dialect twamp;
    struct dialect stamp;
    const struct seal *seal; /* STAMP's, or NULL */
    bool closed;             /* they are not answered at all */
    bool takes_all;          /* not even a plain request is answered in the plain way */
    uint8_t rx_method;       /* these two of enum stamp_method */
    uint8_t tx_method;
    _Atomic uint8_t sync_source; /* the control lcore keeps it up to date */
};

/* A reply that can be finished only as it leaves, and so leaves alone. */
struct pending_answer {
    const struct dialect *dialect;
    const struct seal *seal;
    struct session *session; /* NULL without state */
    struct answer_blanks blanks;
    bool has_waited; /* for the send stamp of the reply before */
    uint32_t received;
    uint64_t pseudo_sum;
    uint8_t plaintext[SECURED_SIZE]; /* to seal it again if the port declines it */
};

/* Makes the reply to a request that passed the reflector's checks, for the mirror's next place.
 * Returns COUNTER_REFLECTED, or the counter for why there is none. grant may be NULL, and stamp
 * NANOS_UNDEFINED. */
enum counter responder_prepare(struct lane *lane, struct rte_mbuf *frame, struct frame_view *view,
                               struct grant *grant, nanos_t stamp, nanos_t now);

/* Offers the mirror's first reply, which has a pending_answer, to the port. */
void responder_send(struct lane *lane);
