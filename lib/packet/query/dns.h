/* DNS queries as RFC 8912 6.2.2 fixes them, and as much of a reply as identifies it (RFC 1035). */
#pragma once

#include "base/error.h"
#include "packet/frame.h"

#define DNS_PORT 53
#define DNS_HEADER_SIZE 12
#define DNS_MAX_NAME 255 /* on the wire */
#define DNS_RCODES 16
#define DNS_TYPE_A 1
#define DNS_TYPE_AAAA 28

/* QNAME, QTYPE and QCLASS, as on the wire. */
struct dns_question {
    uint8_t bytes[DNS_MAX_NAME + 4];
    uint16_t size;
};

/* name may end in a dot. */
int dns_question_make(const char *name, uint16_t type, struct dns_question *question,
                      struct error *err);

/* Writes DNS_HEADER_SIZE + question->size bytes. */
void dns_write_query(uint8_t *message, uint16_t id, const struct dns_question *question);

struct dns_header {
    uint16_t id;
    uint8_t rcode;
    bool is_reply;
    bool truncated;
};

/* Whether the message is about this question, in any letter case (RFC 4343). So is a reply without
 * any question that reports an error or truncation, since servers may leave it out then. */
bool dns_read(const uint8_t *message, size_t size, const struct dns_question *question,
              struct dns_header *header);

/* Turns a FRAME_IP into a reply without records and returns true, if it is a query to port 53. */
bool dns_answer(struct frame_view *view);

/* "NOERROR", "NXDOMAIN" and so on, or NULL for a code without a name. */
const char *dns_rcode_name(unsigned rcode);

/* "A", "AAAA" and so on, or NULL; and the reverse, which gives 0 for an unknown name. */
const char *dns_type_name(uint16_t type);
uint16_t dns_type_number(const char *name);
