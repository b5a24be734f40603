#include "twamp/message.h"

#include <stdio.h>

#include "packet/wire.h"

enum {
    REQUEST_VERSION = 1,
    REQUEST_CONF = 2, /* Conf-Sender and Conf-Receiver */
    REQUEST_SENDER_PORT = 12,
    REQUEST_RECEIVER_PORT = 14,
    REQUEST_SENDER = 16,
    REQUEST_RECEIVER = 32,
    REQUEST_PADDING = 64,
    REQUEST_TIMEOUT = 76,
    REQUEST_TYPE_P = 84,
};

/* A span has the format of a timestamp, without the epoch. */
#define NTP_AT_1970 ((uint64_t)NTP_SECONDS_AT_1970 << 32)

void session_request_encode(const struct session_request *request, uint8_t *message)
{
    memset(message, 0, REQUEST_SIZE);
    message[0] = COMMAND_REQUEST;
    message[REQUEST_VERSION] = request->version;
    put16(message + REQUEST_SENDER_PORT, request->sender_port);
    put16(message + REQUEST_RECEIVER_PORT, request->receiver_port);
    memcpy(message + REQUEST_SENDER, request->sender.bytes, sizeof(request->sender.bytes));
    memcpy(message + REQUEST_RECEIVER, request->receiver.bytes, sizeof(request->receiver.bytes));
    put32(message + REQUEST_PADDING, request->padding);
    put64(message + REQUEST_TIMEOUT, ntp_from_nanos(request->timeout) - NTP_AT_1970);
    message[REQUEST_TYPE_P] = request->dscp;
}

static struct ip_address decode_address(unsigned version, const uint8_t *bytes)
{
    static const struct ip_address none;
    struct ip_address address = ip_address_from(version, bytes);

    return memcmp(address.bytes, none.bytes, sizeof(none.bytes)) == 0 ? none : address;
}

const char *session_request_decode(const uint8_t *message, struct session_request *request)
{
    uint8_t version = message[REQUEST_VERSION] & 0xf;
    uint64_t timeout = get64(message + REQUEST_TIMEOUT);

    if (version != 4 && version != 6)
        return "its IP version is neither 4 nor 6";
    if (raw16(message + REQUEST_CONF))
        return "it asks for a one-way test";
    if (message[REQUEST_TYPE_P] >> 6)
        return "its Type-P descriptor is not a DSCP";
    *request = (struct session_request){
        .version = version,
        .sender = decode_address(version, message + REQUEST_SENDER),
        .receiver = decode_address(version, message + REQUEST_RECEIVER),
        .sender_port = get16(message + REQUEST_SENDER_PORT),
        .receiver_port = get16(message + REQUEST_RECEIVER_PORT),
        .padding = get32(message + REQUEST_PADDING),
        .timeout = (nanos_t)((timeout >> 32) * SECOND + (((timeout & UINT32_MAX) * SECOND) >> 32)),
        .dscp = message[REQUEST_TYPE_P],
    };
    return NULL;
}

uint32_t modes_of(const struct packet_format *format)
{
    return 1U << format->auth_mode | (format->symmetrical ? MODE_SYMMETRICAL : 0) |
           (format->dscp_monitoring ? MODE_DSCP_MONITORING : 0) | (format->ptp ? MODE_PTP : 0);
}

bool modes_to_format(uint32_t modes, struct packet_format *format)
{
    if (__builtin_popcount(modes & MODES_SECURITY) != 1)
        return false;
    *format = (struct packet_format){
        .auth_mode = (enum auth_mode)__builtin_ctz(modes),
        .symmetrical = modes & MODE_SYMMETRICAL,
        .dscp_monitoring = modes & MODE_DSCP_MONITORING,
        .ptp = modes & MODE_PTP,
    };
    return true;
}

struct short_text modes_security_text(uint32_t modes)
{
    struct short_text list = {"none"};
    int length = 0;

    for (enum auth_mode mode = AUTH_OPEN; mode <= AUTH_MIXED; mode++)
        if (modes & 1U << mode)
            length += snprintf(list.text + length, sizeof(list.text) - (size_t)length, "%s%s",
                               length ? ", " : "", auth_mode_name(mode));
    return list;
}

const char *accept_text(unsigned accept)
{
    switch (accept) {
    case ACCEPT_INTERNAL_ERROR:
        return "it had an internal error";
    case ACCEPT_UNSUPPORTED:
        return "it does not support some aspect of the request";
    case ACCEPT_PERMANENT_LIMIT:
        return "the request is beyond a permanent limit of its resources";
    case ACCEPT_TEMPORARY_LIMIT:
        return "it is short of resources for now";
    default: /* RFC 4656 3.3: any value that is not known counts as 1 */
        return "it gave no reason";
    }
}
