#include "clock/ptp4l.h"

#include <poll.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "packet/wire.h"

#define ANSWER_TIMEOUT_MS 100
#define MOST_ANSWERS 64
/* ptp4l ignores messages of another domain or transportSpecific than its own. Here the two make one
 * number, the scope: domain + DOMAINS * transportSpecific. The latter is 1 in IEEE 802.1AS. */
#define DOMAINS 128
#define SCOPES (2 * DOMAINS)

/* Offsets in a management message. */
enum {
    AT_TYPE = 0,
    AT_VERSION = 1,
    AT_LENGTH = 2,
    AT_DOMAIN = 4,
    AT_CONTROL = 32,
    AT_LOG_INTERVAL = 33,
    AT_TARGET_PORT = 34,
    AT_ACTION = 46,
    AT_TLV_TYPE = 48,
    AT_TLV_LENGTH = 50,
    AT_ID = 52,
    AT_DATA = 54,
};

enum {
    TYPE_MANAGEMENT = 0x0d,
    CONTROL_MANAGEMENT = 4,
    ACTION_RESPONSE = 2,
    TLV_MANAGEMENT = 1,
    PORT_IDENTITY_SIZE = 10,
    STATE_SLAVE = 9,
    FLAG_UTC_OFFSET_VALID = 1 << 2,
    FLAG_PTP_TIMESCALE = 1 << 3,
};

enum { CURRENT_DATA_SET = 0x2001, TIME_PROPERTIES_DATA_SET = 0x2004, PORT_PROPERTIES_NP = 0xc004 };

struct ptp_message {
    uint8_t bytes[256];
};

static bool send_get(int fd, int scope, uint16_t id)
{
    uint8_t get[AT_DATA] = {
        [AT_TYPE] = (uint8_t)(scope / DOMAINS << 4 | TYPE_MANAGEMENT),
        [AT_VERSION] = 2,
        [AT_LENGTH + 1] = AT_DATA,
        [AT_DOMAIN] = (uint8_t)(scope % DOMAINS),
        [AT_CONTROL] = CONTROL_MANAGEMENT,
        [AT_LOG_INTERVAL] = 0x7f,
        [AT_TLV_TYPE + 1] = TLV_MANAGEMENT,
        [AT_TLV_LENGTH + 1] = 2,
        [AT_ID] = id >> 8,
        [AT_ID + 1] = id & 0xff,
    };

    memset(get + AT_TARGET_PORT, 0xff, PORT_IDENTITY_SIZE);
    return poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, ANSWER_TIMEOUT_MS) == 1 &&
           send(fd, get, sizeof get, 0) == sizeof get;
}

/* The data of the next response with this ID, or NULL. Bytes beyond its end read as zero. */
static const uint8_t *await_response(int fd, uint16_t id, size_t least, struct ptp_message *message)
{
    const uint8_t *bytes = message->bytes;

    for (int i = 0; i < MOST_ANSWERS; i++) {
        if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, ANSWER_TIMEOUT_MS) != 1)
            return NULL;
        memset(message, 0, sizeof *message);
        ssize_t size = recv(fd, message->bytes, sizeof message->bytes, 0);

        if (size >= (ssize_t)(AT_DATA + least) && (bytes[AT_TYPE] & 0xf) == TYPE_MANAGEMENT &&
            (bytes[AT_ACTION] & 0xf) == ACTION_RESPONSE &&
            get16(bytes + AT_TLV_TYPE) == TLV_MANAGEMENT && get16(bytes + AT_ID) == id)
            return bytes + AT_DATA;
    }
    return NULL;
}

/* Asks in the scopes from first to last. Returns that of the port that follows a master, or -1. */
static int find_slave_port(int fd, int first, int last, struct ptp4l_state *state)
{
    struct ptp_message message;

    for (int scope = first; scope <= last; scope++)
        if (!send_get(fd, scope, PORT_PROPERTIES_NP))
            return -1;
    for (int i = 0; i < MOST_ANSWERS; i++) {
        /* After the port's identity: its state, its kind of stamps, and a counted name. */
        const uint8_t *data =
            await_response(fd, PORT_PROPERTIES_NP, PORT_IDENTITY_SIZE + 3, &message);

        if (!data)
            break;
        data += PORT_IDENTITY_SIZE;
        if (data[0] != STATE_SLAVE || data[2] >= sizeof state->interface)
            continue;
        state->steers_nic = data[1] != 0;
        memcpy(state->interface, data + 3, data[2]);
        return message.bytes[AT_DOMAIN] % DOMAINS + (message.bytes[AT_TYPE] >> 4) * DOMAINS;
    }
    return -1;
}

/* A TimeInterval counts 2^-16 ns. */
static nanos_t time_interval(const uint8_t *bytes)
{
    return (int64_t)get64(bytes) / 65536;
}

static bool read_state(int fd, struct ptp4l_state *state)
{
    struct ptp_message message;
    static _Atomic int last_scope = -1;
    int known = last_scope;
    int scope = known < 0 ? -1 : find_slave_port(fd, known, known, state);

    if (scope < 0)
        scope = find_slave_port(fd, 0, SCOPES - 1, state);
    last_scope = scope;
    if (scope < 0 || !send_get(fd, scope, CURRENT_DATA_SET))
        return false;
    const uint8_t *data = await_response(fd, CURRENT_DATA_SET, 18, &message);

    if (!data || !send_get(fd, scope, TIME_PROPERTIES_DATA_SET))
        return false;
    state->offset = time_interval(data + 2);
    state->path_delay = time_interval(data + 10);
    data = await_response(fd, TIME_PROPERTIES_DATA_SET, 3, &message);
    if (!data)
        return false;
    state->tai_less_utc = (int16_t)get16(data) * SECOND;
    state->tai_less_utc_sure = data[2] & FLAG_UTC_OFFSET_VALID;
    state->uses_tai = data[2] & FLAG_PTP_TIMESCALE;
    return true;
}

bool ptp4l_query(const char *socket_path, struct ptp4l_state *state)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    *state = (struct ptp4l_state){0};
    if (socket_path[0] == '\0' || strlen(socket_path) >= sizeof address.sun_path)
        return false;
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd < 0)
        return false;
    snprintf(address.sun_path, sizeof address.sun_path, "%s", socket_path);
    /* Binding to the family alone gives an address for the answers, and leaves no file behind. */
    bool answered = bind(fd, (struct sockaddr *)&address, sizeof address.sun_family) == 0 &&
                    connect(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
                    read_state(fd, state);

    close(fd);
    return answered;
}
