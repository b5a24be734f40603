#include "twamp/tcp.h"

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "packet/wire.h"

#define BACKLOG 64

/* A connection is silent for a whole test. Probes keep it alive in firewalls, and find a peer
 * that has restarted. */
#define KEEPALIVE_SECONDS 60

union socket_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct short_text tcp_end_text(const struct tcp_end *end)
{
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%s port %u", ip_address_text(&end->address).text,
             end->port);
    return out;
}

static union socket_address address_of(const struct tcp_end *end)
{
    union socket_address address = {.v6 = {.sin6_family = AF_INET6, .sin6_port = htons(end->port)}};

    if (end->address.version == 4) {
        address.v4.sin_family = AF_INET;
        memcpy(&address.v4.sin_addr, end->address.bytes, sizeof(address.v4.sin_addr));
    } else {
        memcpy(&address.v6.sin6_addr, end->address.bytes, sizeof(address.v6.sin6_addr));
    }
    return address;
}

static struct ip_address address_in(const union socket_address *address)
{
    if (address->any.sa_family == AF_INET)
        return ip_address_from(4, (const uint8_t *)&address->v4.sin_addr);
    return ip_address_from(6, address->v6.sin6_addr.s6_addr);
}

static void set_option(int socket, int level, int name, int value)
{
    setsockopt(socket, level, name, &value, sizeof(value));
}

static void set_dscp(int socket, unsigned version, unsigned dscp)
{
    if (version == 4)
        set_option(socket, IPPROTO_IP, IP_TOS, (int)dscp << 2);
    else
        set_option(socket, IPPROTO_IPV6, IPV6_TCLASS, (int)dscp << 2);
}

int tcp_socket(unsigned version, struct error *err)
{
    int made =
        socket(version == 4 ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (made < 0)
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot make a TCP socket for IPv%u: %s",
                         version, strerror(errno));
    if (version == 6)
        set_option(made, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    set_option(made, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(made, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(made, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_SECONDS);
    return made;
}

static int bind_to(int socket, const struct tcp_end *local)
{
    union socket_address address = address_of(local);

    if (local->interface && setsockopt(socket, SOL_SOCKET, SO_BINDTODEVICE, local->interface,
                                       (socklen_t)strlen(local->interface)))
        return -1;
    return bind(socket, &address.any, sizeof(address));
}

int tcp_listen(int socket, const struct tcp_end *local, struct error *err)
{
    if (socket < 0)
        return -1;
    set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
    set_option(socket, IPPROTO_TCP, TCP_SAVE_SYN, 1);
    /* An interface has an IPv6 address a while before it may be bound. */
    set_option(socket, IPPROTO_IP, IP_FREEBIND, local->interface != NULL);
    if (bind_to(socket, local) == 0 && listen(socket, BACKLOG) == 0)
        return socket;

    const char *cure = errno == EADDRINUSE ? "stop the program that has it, or set control_port"
                       : errno == EACCES   ? "a control_port below 1024 needs CAP_NET_BIND_SERVICE"
                                           : "control_address must be an address of this host";
    error_set(err, STATUS_CANNOT_MEASURE, "cannot listen for TWAMP-Control on %s: %s; %s",
              tcp_end_text(local).text, strerror(errno), cure);
    close(socket);
    return -1;
}

int tcp_connect(int socket, const struct tcp_end *local, const struct tcp_end *server, uint8_t dscp,
                struct error *err)
{
    union socket_address address = address_of(server);

    if (socket < 0)
        return -1;
    set_dscp(socket, server->address.version, dscp);
    if ((!local || bind_to(socket, local) == 0) &&
        (connect(socket, &address.any, sizeof(address)) == 0 || errno == EINPROGRESS))
        return socket;
    error_set(err, STATUS_CANNOT_MEASURE,
              "cannot connect to TWAMP server %s: %s; check the kernel's route to it",
              tcp_end_text(server).text, strerror(errno));
    close(socket);
    return -1;
}

/* RFC 5357 3.1. The kernel has kept the SYN from its IP header on. */
static void follow_dscp(int socket, unsigned version)
{
    uint8_t syn[512];
    socklen_t size = sizeof(syn);

    if (getsockopt(socket, IPPROTO_TCP, TCP_SAVED_SYN, syn, &size) == 0 && size >= 2)
        set_dscp(socket, version, get16(syn) >> (version == 4 ? 2 : 6) & 0x3fU);
}

int tcp_accept(int listener, struct ip_address *client, struct ip_address *local)
{
    union socket_address address = {0};
    socklen_t size = sizeof(address);
    int socket = accept4(listener, &address.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (socket < 0)
        return -1;
    *client = address_in(&address);
    size = sizeof(address);
    getsockname(socket, &address.any, &size);
    *local = address_in(&address);
    follow_dscp(socket, client->version);
    return socket;
}
