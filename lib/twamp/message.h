/* The messages of TWAMP-Control (RFC 5357 3, RFC 4656 3), in plaintext. */
#pragma once

#include "base/address.h"
#include "packet/twamp/packet_auth.h"

#define TWAMP_CONTROL_PORT 862

/* Offsets, and each message's size. From the request on, a message ends in its HMAC. */
enum { GREETING_MODES = 12, GREETING_CHALLENGE = 16, GREETING_SALT = 32, GREETING_COUNT = 48 };
enum { SETUP_MODE = 0, SETUP_KEY_ID = 4, SETUP_TOKEN = 84, SETUP_IV = 148 };
enum { SERVER_START_ACCEPT = 15, SERVER_START_IV = 16, SERVER_START_TIME = 32 };
enum { ACCEPT_SESSION_PORT = 2, ACCEPT_SESSION_SID = 4 };
enum { STOP_SESSION_COUNT = 4 };
enum {
    GREETING_SIZE = 64,
    SETUP_SIZE = 164,
    SERVER_START_SIZE = 48,
    REQUEST_SIZE = 112,
    ACCEPT_SESSION_SIZE = 48,
    SHORT_MESSAGE_SIZE = 32, /* Start-Sessions, Start-Ack and Stop-Sessions */
};

#define KEY_ID_SIZE 80
#define LEAST_COUNT 1024

enum command_number { COMMAND_START = 2, COMMAND_STOP = 3, COMMAND_REQUEST = 5 };

/* The Modes field. The low bits are 1 << enum auth_mode. */
enum {
    MODES_SECURITY = 15,
    MODE_SYMMETRICAL = 64,
    MODE_DSCP_MONITORING = 256,
    MODE_PTP = 512,
    MODES_FEATURES = MODE_SYMMETRICAL | MODE_DSCP_MONITORING | MODE_PTP,
};

enum accept {
    ACCEPT_OK,
    ACCEPT_FAILURE,
    ACCEPT_INTERNAL_ERROR,
    ACCEPT_UNSUPPORTED,
    ACCEPT_PERMANENT_LIMIT,
    ACCEPT_TEMPORARY_LIMIT,
};

/* Request-TW-Session. An address of version 0 stands for that of the control connection.
 *
 * Start Time is sent as 0 and is not read, so Start-Sessions alone decides. A server whose clock is
 * behind the client's would otherwise ignore the first packets (RFC 4656 3.7). */
struct session_request {
    uint8_t version;
    struct ip_address sender;
    struct ip_address receiver;
    uint16_t sender_port;
    uint16_t receiver_port;
    uint32_t padding;
    nanos_t timeout; /* how long reflection goes on after Stop-Sessions */
    uint8_t dscp;
};

void session_request_encode(const struct session_request *request, uint8_t *message);

/* Returns NULL, or in words what is not supported. */
const char *session_request_decode(const uint8_t *message, struct session_request *request);

uint32_t modes_of(const struct packet_format *format);
/* False unless modes has exactly one security mode. */
bool modes_to_format(uint32_t modes, struct packet_format *format);
/* "open, mixed", or "none". */
struct short_text modes_security_text(uint32_t modes);

/* An Accept value in words. */
const char *accept_text(unsigned accept);
