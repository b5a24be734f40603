/* Which of the many forms of TWAMP and STAMP test packet a session uses, and where its fields are.
 * All zeros is open-mode TWAMP. */
#pragma once

#include "packet/twamp/twamp.h"

enum auth_mode { AUTH_OPEN, AUTH_AUTHENTICATED, AUTH_ENCRYPTED, AUTH_MIXED };

/* RFC 8972 5.1. */
enum tlv_type {
    TLV_PADDING = 1,
    TLV_LOCATION = 2,
    TLV_TIMESTAMP_INFO = 3,
    TLV_CLASS_OF_SERVICE = 4,
    TLV_DIRECT_MEASUREMENT = 5,
    TLV_FOLLOW_UP = 7,
    TLV_HMAC = 8,
    TLV_TYPE_COUNT,
};

#define TLV_BIT(type) (1U << (type))
#define TLV_ALL_QUESTIONS                                                                          \
    (TLV_BIT(TLV_LOCATION) | TLV_BIT(TLV_TIMESTAMP_INFO) | TLV_BIT(TLV_CLASS_OF_SERVICE) |         \
     TLV_BIT(TLV_DIRECT_MEASUREMENT) | TLV_BIT(TLV_FOLLOW_UP))

/* In the secured modes: a reply, or any STAMP packet, up to its padding. */
#define SECURED_SIZE 112
#define SECURED_REQUEST_SIZE 48

struct packet_format {
    bool stamp; /* STAMP rather than TWAMP */
    enum auth_mode auth_mode;
    bool symmetrical;     /* RFC 6038 5.1.4 */
    bool dscp_monitoring; /* RFC 7750 */
    bool ptp;             /* this end writes PTP stamps (RFC 8186) */
    nanos_t tai_less_utc; /* for PTP stamps */
    uint16_t ssid;        /* or 0 */
    unsigned tlvs;        /* by TLV_BIT(): those that a sender sends, or a reflector answers */
    uint8_t reply_dscp;   /* what a sender's Class of Service TLV asks for */
};

/* Offsets in the UDP payload. Both ends' packets start with their own sequence number. */
struct layout {
    uint8_t stamp;
    uint8_t error;
    uint8_t ssid;
    uint8_t received;
    uint8_t sender_seq;
    uint8_t sender_stamp;
    uint8_t sender_error;
    uint8_t sender_ttl; /* the DSCP and ECN of RFC 7750 follow */
};

/* Mixed mode secures only the control connection (RFC 5618). */
static inline bool packet_format_is_secured(const struct packet_format *format)
{
    return format->auth_mode == AUTH_AUTHENTICATED || format->auth_mode == AUTH_ENCRYPTED;
}

/* Whether packet/probe.h can build the requests, and the replies hold nothing more to read. */
bool packet_format_is_plain(const struct packet_format *format);

const struct layout *packet_format_layout(const struct packet_format *format);

/* The sizes up to the padding, or in STAMP up to the TLVs. */
unsigned packet_format_request_size(const struct packet_format *format);
unsigned packet_format_reply_size(const struct packet_format *format);

/* The TLVs that a sender sends: authenticated mode adds the HMAC to any others (RFC 8972 4.8). */
unsigned packet_format_sent_tlvs(const struct packet_format *format);

/* An instant after 1970 in this end's format, and the Error Estimate that names that format. */
uint64_t packet_format_stamp(const struct packet_format *format, nanos_t instant);

static inline uint16_t packet_format_estimate(const struct packet_format *format, uint16_t estimate)
{
    return format->ptp ? estimate | ESTIMATE_PTP : estimate;
}

/* As the settings spell them. A TLV that is not known here has no name: NULL. */
const char *auth_mode_name(enum auth_mode mode);
const char *tlv_name(unsigned type);
