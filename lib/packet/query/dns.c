#include "packet/query/dns.h"

#include <strings.h>

#include "packet/twamp/reflect_plain.h"

#define FLAGS 2
#define QDCOUNT 4
#define FLAG_QR 0x8000U
#define FLAG_OPCODE 0x7800U
#define FLAG_TC 0x0200U
#define FLAG_RD 0x0100U
#define FLAG_RA 0x0080U
#define FLAG_RCODE 0x000fU
#define MAX_LABEL 63
#define CLASS_IN 1
#define TYPE_AND_CLASS 4

static const struct {
    uint16_t number;
    const char *name;
} types[] = {
    {1, "A"},     {2, "NS"},     {5, "CNAME"}, {6, "SOA"},    {12, "PTR"}, {15, "MX"},
    {16, "TXT"},  {28, "AAAA"},  {33, "SRV"},  {35, "NAPTR"}, {43, "DS"},  {48, "DNSKEY"},
    {64, "SVCB"}, {65, "HTTPS"}, {255, "ANY"}, {257, "CAA"},
};

static int refuse_name(const char *name, const char *why, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT, "'%.300s' is not a domain name: %s", name, why);
}

int dns_question_make(const char *name, uint16_t type, struct dns_question *question,
                      struct error *err)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_*.";
    size_t size = 0;

    if (name[strspn(name, allowed)])
        return refuse_name(name,
                           "use letters, digits, '-', '_' and dots, and the xn-- form for "
                           "other scripts",
                           err);
    for (const char *label = strcmp(name, ".") == 0 ? "" : name; *label;) {
        size_t length = strcspn(label, ".");

        if (length == 0 || length > MAX_LABEL)
            return refuse_name(name, "each label must have 1 to 63 characters", err);
        if (size + 1 + length >= DNS_MAX_NAME)
            return refuse_name(name, "it has more than 253 characters", err);
        question->bytes[size] = (uint8_t)length;
        memcpy(question->bytes + size + 1, label, length);
        size += 1 + length;
        label += length + (label[length] == '.');
    }
    question->bytes[size++] = 0;
    put16(question->bytes + size, type);
    put16(question->bytes + size + 2, CLASS_IN);
    question->size = (uint16_t)(size + TYPE_AND_CLASS);
    return 0;
}

void dns_write_query(uint8_t *message, uint16_t id, const struct dns_question *question)
{
    memset(message, 0, DNS_HEADER_SIZE);
    put16(message, id);
    put16(message + FLAGS, FLAG_RD);
    put16(message + QDCOUNT, 1);
    memcpy(message + DNS_HEADER_SIZE, question->bytes, question->size);
}

static uint8_t lower_case(uint8_t byte)
{
    return byte >= 'A' && byte <= 'Z' ? byte | 0x20 : byte;
}

/* The first name in a message has nothing to point back to, so it is never compressed. A label's
 * length is below every letter, and so safe from folding. */
static bool is_question(const uint8_t *bytes, const struct dns_question *question)
{
    size_t name = question->size - TYPE_AND_CLASS;

    for (size_t i = 0; i < name; i++)
        if (lower_case(bytes[i]) != lower_case(question->bytes[i]))
            return false;
    return raw32(bytes + name) == raw32(question->bytes + name);
}

bool dns_read(const uint8_t *message, size_t size, const struct dns_question *question,
              struct dns_header *header)
{
    if (size < DNS_HEADER_SIZE)
        return false;

    unsigned flags = get16(message + FLAGS);

    *header = (struct dns_header){.id = get16(message),
                                  .rcode = flags & FLAG_RCODE,
                                  .is_reply = flags & FLAG_QR,
                                  .truncated = flags & FLAG_TC};
    if (flags & FLAG_OPCODE)
        return false;
    if (get16(message + QDCOUNT) == 0)
        return header->is_reply && (header->rcode || header->truncated);
    return get16(message + QDCOUNT) == 1 && size - DNS_HEADER_SIZE >= question->size &&
           is_question(message + DNS_HEADER_SIZE, question);
}

bool dns_answer(struct frame_view *view)
{
    uint8_t *udp = view->data + view->l4;
    uint8_t *message = udp + UDP_SIZE;

    if (view->protocol != IPPROTO_UDP || view->l4_length < UDP_SIZE + DNS_HEADER_SIZE ||
        get16(udp + 2) != DNS_PORT || get16(message + FLAGS) != FLAG_RD ||
        get16(message + QDCOUNT) != 1 || !frame_l4_is_whole(view) || !frame_l4_checksum_ok(view))
        return false;
    put16(message + FLAGS, FLAG_QR | FLAG_RD | FLAG_RA);
    reflect_loopback(view);
    view->ttl = UINT8_MAX;
    frame_update_ip(view);
    frame_set_l4_checksum(view);
    return true;
}

const char *dns_rcode_name(unsigned rcode)
{
    static const char *const names[DNS_RCODES] = {
        "NOERROR",  "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP",  "REFUSED",
        "YXDOMAIN", "YXRRSET", "NXRRSET",  "NOTAUTH",  "NOTZONE",
    };

    return rcode < DNS_RCODES ? names[rcode] : NULL;
}

const char *dns_type_name(uint16_t type)
{
    for (size_t i = 0; i < sizeof(types) / sizeof(types[0]); i++)
        if (types[i].number == type)
            return types[i].name;
    return NULL;
}

uint16_t dns_type_number(const char *name)
{
    for (size_t i = 0; i < sizeof(types) / sizeof(types[0]); i++)
        if (strcasecmp(types[i].name, name) == 0)
            return types[i].number;
    return 0;
}
