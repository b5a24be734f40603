#include "packet/icmp.h"

#define ANY_CODE (-1)

/* The first match counts. */
static const struct reason {
    uint8_t version;
    uint8_t type;
    int code;
    const char *text;
} reasons[] = {
    {4, 3, 0, "network unreachable"},
    {4, 3, 1, "host unreachable"},
    {4, 3, 2, "protocol unreachable"},
    {4, 3, 3, "port unreachable"},
    {4, 3, 4, "packet too big"},
    {4, 3, 9, "administratively prohibited"},
    {4, 3, 10, "administratively prohibited"},
    {4, 3, 13, "administratively prohibited"},
    {4, 3, ANY_CODE, "destination unreachable"},
    {4, 11, ANY_CODE, "time exceeded"},
    {4, 12, ANY_CODE, "parameter problem"},
    {6, 1, 0, "network unreachable"},
    {6, 1, 1, "administratively prohibited"},
    {6, 1, 3, "host unreachable"},
    {6, 1, 4, "port unreachable"},
    {6, 1, ANY_CODE, "destination unreachable"},
    {6, 2, ANY_CODE, "packet too big"},
    {6, 3, ANY_CODE, "time exceeded"},
    {6, 4, ANY_CODE, "parameter problem"},
};

const char *icmp_error_reason(unsigned version, uint8_t type, uint8_t code)
{
    for (size_t i = 0; i < sizeof(reasons) / sizeof(reasons[0]); i++) {
        const struct reason *reason = &reasons[i];

        if (reason->version == version && reason->type == type &&
            (reason->code == ANY_CODE || reason->code == code))
            return reason->text;
    }
    return NULL;
}

static bool is_valid_icmp(const struct frame_view *view)
{
    return frame_is_icmp(view) && frame_l4_is_whole(view) && frame_l4_checksum_ok(view);
}

bool icmp_answer_echo(struct frame_view *view)
{
    uint8_t *icmp = view->data + view->l4;

    if (!is_valid_icmp(view) || icmp[0] != icmp_echo_request_type(view->version))
        return false;
    icmp[0] = icmp_echo_reply_type(view->version);
    frame_swap_addresses(view);
    view->ttl = UINT8_MAX;
    frame_update_ip(view);
    frame_set_l4_checksum(view);
    return true;
}

bool icmp_parse_error(const struct frame_view *view, struct icmp_error *error)
{
    const uint8_t *icmp = view->data + view->l4;
    bool v4 = view->version == 4;
    uint16_t header = v4 ? IPV4_SIZE : IPV6_SIZE;

    if (view->l4_length < ICMP_SIZE + header + UDP_SIZE || !is_valid_icmp(view) ||
        !icmp_error_reason(view->version, icmp[0], icmp[1]))
        return false;

    const uint8_t *ip = icmp + ICMP_SIZE;
    if (v4 ? ip[0] != 0x45 : ip[0] >> 4 != 6)
        return false;
    *error = (struct icmp_error){.from = frame_src(view), .type = icmp[0], .code = icmp[1]};
    if (v4 && icmp[0] == 3 && icmp[1] == 4)
        error->mtu = get16(icmp + 6);
    if (!v4 && icmp[0] == 2)
        error->mtu = get32(icmp + 4);
    error->quoted = *view;
    error->quoted.l3 = view->l4 + ICMP_SIZE;
    error->quoted.l4 = error->quoted.l3 + header;
    error->quoted.l4_length = view->l4_length - ICMP_SIZE - header;
    error->quoted.protocol = ip[v4 ? 9 : 6];
    return true;
}
