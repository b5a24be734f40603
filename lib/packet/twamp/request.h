/* The sender's side of any packet format: writes requests and reads replies. Plain requests are
 * built faster by packet/probe.h. */
#pragma once

#include "base/random.h"
#include "packet/twamp/packet_auth.h"

/* The least payload that holds the format's request with its TLVs. */
unsigned request_least_size(const struct packet_format *format);

/* STAMP's padding is a TLV, so it cannot be 1 to 3 bytes. */
bool request_size_is_possible(const struct packet_format *format, unsigned size);

struct request_fields {
    uint32_t seq;
    uint16_t estimate;
    /* For Direct Measurement: the test packets sent, this one included. 0 makes it a query, which
     * is no test packet and which our reflector does not count. */
    uint32_t sent;
    struct random *padding; /* NULL for zeros */
};

/* Writes all of a payload but its send time. auth may be NULL if the format needs no key. */
void request_write(const struct packet_format *format, const struct packet_auth *auth,
                   const struct request_fields *fields, uint8_t *payload, unsigned size);

/* The last step for a request or a reply, in two parts so that little lies between reading the
 * clock and sending. finish_begin() sums the bytes that will not change. finish_end() writes the
 * send time, authenticates or encrypts, and sets the checksum. */
uint64_t finish_begin(const struct packet_format *format, enum packet_role role, uint8_t *udp,
                      uint64_t pseudo_sum);
void finish_end(const struct packet_format *format, const struct packet_auth *auth,
                enum packet_role role, uint8_t *udp, uint64_t sum, nanos_t time);

/* The request as the reflector saw it (RFC 8972 4.2). What it did not report is zero. */
struct location {
    uint16_t dst_port;
    uint16_t src_port;
    uint8_t src_mac[8];
    uint8_t dst[16];
    uint8_t src[16];
    uint8_t mac_size;
    uint8_t dst_version;
    uint8_t src_version;
    uint8_t unused;
};

enum tlv_fault {
    TLV_FAULT_NONE,
    TLV_FAULT_MALFORMED, /* by the reflector's flag, or as they came back */
    TLV_FAULT_REJECTED,  /* their HMAC failed at the reflector */
    TLV_FAULT_FORGED,    /* it failed here */
};

/* What a reply says besides its numbers and times. */
struct reply_tlvs {
    uint64_t follow_up_stamp; /* in the format of the reply's own stamps; 0 for none */
    uint32_t follow_up_seq;
    uint32_t received; /* by Direct Measurement */
    uint32_t replied;
    struct location location;
    uint8_t stamping[4]; /* Timestamp Information: source and method in, then out */
    uint8_t follow_up_method;
    uint8_t forward_tos;
    uint8_t answered; /* by TLV_BIT(): the TLVs whose values are here */
    uint8_t tlv_fault : 2;
    uint8_t has_forward_tos : 1;
    uint8_t dscp_refused : 1;
    uint8_t ssid_missing : 1;
};

struct reply_fields {
    uint32_t seq;
    uint16_t estimate;
    uint64_t received;
    uint64_t sent;
    uint32_t sender_seq;
    uint64_t sender_stamp;
    uint8_t sender_ttl; /* 0 if the reply is too short to have one */
    struct reply_tlvs tlvs;
};

enum reply_verdict { REPLY_GOOD, REPLY_TRUNCATED, REPLY_NOT_AUTHENTIC, REPLY_OTHER_SESSION };

/* Decrypts the payload in place. */
enum reply_verdict reply_read(const struct packet_format *format, const struct packet_auth *auth,
                              uint8_t *payload, unsigned size, struct reply_fields *reply);
