#include "control/http/listen.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/address.h"
#include "base/quantity.h"

#define BACKLOG 128
#define STREAM (SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK)

static bool is_abandoned(const struct sockaddr_un *address)
{
    struct stat status;

    if (lstat(address->sun_path, &status) < 0 || !S_ISSOCK(status.st_mode))
        return false;

    int fd = socket(AF_UNIX, STREAM, 0);
    if (fd < 0)
        return false;

    bool refused = connect(fd, (const struct sockaddr *)address, sizeof(*address)) < 0 &&
                   errno == ECONNREFUSED;
    close(fd);
    return refused;
}

static int cannot_listen(int fd, const char *where, const char *flag, struct error *err)
{
    error_set(err, STATUS_BAD_INPUT, "cannot listen on '%.400s': %s; choose another with %s", where,
              strerror(errno), flag);
    if (fd >= 0)
        close(fd);
    return -1;
}

int listen_unix(const char *path, struct error *err)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (strlen(path) >= sizeof(address.sun_path))
        return error_set(err, STATUS_BAD_INPUT,
                         "the socket's path '%.400s' is longer than %zu bytes; choose a shorter "
                         "one with --socket",
                         path, sizeof(address.sun_path) - 1);
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    if (is_abandoned(&address))
        unlink(path);

    /* Nobody can connect before listen(), so the mode is set in time. */
    int fd = socket(AF_UNIX, STREAM, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0 ||
        chmod(path, 0660) < 0 || listen(fd, BACKLOG) < 0)
        return cannot_listen(fd, path, "--socket", err);
    return fd;
}

static int parse_address(const char *where, struct ip_address *address, int64_t *port,
                         struct error *err)
{
    const char *colon = strrchr(where, ':');
    bool bracketed = colon && *where == '[' && colon[-1] == ']';
    struct short_text host = {""};

    if (colon)
        snprintf(host.text, sizeof(host.text), "%.*s", (int)(colon - where) - 2 * bracketed,
                 where + bracketed);

    const char *number = strcmp(host.text, "localhost") == 0 ? "127.0.0.1" : host.text;
    if (!colon || ip_address_parse(number, address, err) < 0 ||
        bracketed != (address->version == 6) ||
        quantity_parse_integer(colon + 1, 0, UINT16_MAX, port, err) < 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "--listen: '%.100s' is not an address and a port, such as 127.0.0.1:8620 "
                         "or [::1]:8620",
                         where);
    return 0;
}

static bool is_loopback(const struct ip_address *address)
{
    if (address->version == 4)
        return address->bytes[0] == IN_LOOPBACKNET;
    return memcmp(address->bytes, &in6addr_loopback, sizeof(in6addr_loopback)) == 0;
}

int listen_tcp(const char *where, bool loopback_only, struct listen_address *bound,
               struct error *err)
{
    struct ip_address address = {0};
    int64_t port = 0;

    if (parse_address(where, &address, &port, err) < 0)
        return -1;
    if (loopback_only && !is_loopback(&address))
        return error_set(err, STATUS_BAD_INPUT,
                         "%s is beyond loopback, where the token would cross the network in the "
                         "clear; give --tls-cert and --tls-key, or waive that with --plain-http",
                         where);

    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = v4.sin_port};
    bool is_v6 = address.version == 6;
    struct sockaddr *name = is_v6 ? (struct sockaddr *)&v6 : (struct sockaddr *)&v4;
    socklen_t size = is_v6 ? sizeof(v6) : sizeof(v4);
    int fd = socket(is_v6 ? AF_INET6 : AF_INET, STREAM, 0);

    memcpy(&v4.sin_addr, address.bytes, sizeof(v4.sin_addr));
    memcpy(&v6.sin6_addr, address.bytes, sizeof(v6.sin6_addr));
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, name, size) < 0 || listen(fd, BACKLOG) < 0 || getsockname(fd, name, &size) < 0)
        return cannot_listen(fd, where, "--listen", err);
    snprintf(bound->text, sizeof(bound->text), is_v6 ? "[%s]:%u" : "%s:%u",
             ip_address_text(&address).text, ntohs(is_v6 ? v6.sin6_port : v4.sin_port));
    return fd;
}
