/* The reflector's side of any packet format: turns a request into its reply, in place. Plain
 * requests are answered faster by reflect_plain.h. */
#pragma once

#include "packet/frame.h"
#include "packet/twamp/request.h"

#define ANSWER_SAME_DSCP UINT8_MAX

/* What the reflector knows when a request arrives. */
struct reply_facts {
    uint32_t seq;
    nanos_t received;
    uint16_t estimate;
    uint8_t dscp;        /* of the reply, or ANSWER_SAME_DSCP for the request's */
    uint8_t stamping[4]; /* for Timestamp Information: source and method in, then out */
};

/* The TLVs that can be filled only as the reply leaves, by the offsets of their values in the
 * payload. 0 stands for none. */
struct reply_blanks {
    uint16_t direct;
    uint16_t follow_up;
    uint16_t hmac;
    bool is_query; /* see request_fields.sent */
    bool rejected; /* the TLVs failed their HMAC */
};

/* The values for the reply_blanks. A stateless reflector gives zeros. */
struct reply_history {
    uint32_t received;
    uint32_t replied;
    uint32_t last_seq;
    nanos_t last_sent; /* NANOS_UNDEFINED if it is not known */
    uint8_t method;
};

/* The size of the payload of the reply to a request with a payload of this size. */
unsigned reflect_any_size(const struct packet_format *format, unsigned size);

/* Takes a request that has passed packet_auth_open(), in a buffer with room for its reply. Updates
 * the view and its length. auth may be NULL if there is no key. */
struct reply_blanks reflect_any_prepare(const struct packet_format *format,
                                        const struct packet_auth *auth,
                                        const struct reply_facts *facts, struct frame_view *view);

/* Fills in the blanks, and may be called again. finish_begin() and finish_end() come next. */
void reflect_any_fill(const struct packet_format *format, const struct packet_auth *auth,
                      const struct reply_blanks *blanks, const struct reply_history *history,
                      uint8_t *payload);
