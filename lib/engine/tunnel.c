#include "engine/tunnel.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <pthread.h>
#include <sched.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* A netlink request with at most one attribute. */
struct request {
    struct nlmsghdr header;
    union {
        struct ifinfomsg link;
        struct ifaddrmsg address;
        struct rtmsg route;
    };
    uint8_t room[RTA_SPACE(16)];
};

static struct nlmsghdr header_of(uint16_t type, size_t size, uint16_t flags)
{
    return (struct nlmsghdr){.nlmsg_len = NLMSG_LENGTH(size),
                             .nlmsg_type = type,
                             .nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags};
}

static void add_attribute(struct request *request, unsigned short type, const void *value,
                          size_t size)
{
    struct rtattr attribute = {RTA_LENGTH(size), type};
    uint8_t *at = (uint8_t *)request + request->header.nlmsg_len;

    memcpy(at, &attribute, sizeof(attribute));
    memcpy(at + sizeof(attribute), value, size);
    request->header.nlmsg_len += RTA_SPACE(size);
}

/* Sets errno. What exists already is no failure. */
static int submit(const struct tunnel *tunnel, struct request *request)
{
    struct {
        struct nlmsghdr header;
        struct nlmsgerr error;
    } answer;

    if (send(tunnel->netlink, request, request->header.nlmsg_len, 0) < 0 ||
        recv(tunnel->netlink, &answer, sizeof(answer), 0) < (ssize_t)sizeof(answer))
        return -1;
    errno = -answer.error.error;
    return errno == 0 || errno == EEXIST ? 0 : -1;
}

static int set_link_up(const struct tunnel *tunnel, int index)
{
    return submit(tunnel,
                  &(struct request){
                      .header = header_of(RTM_SETLINK, sizeof(struct ifinfomsg), 0),
                      .link = {.ifi_index = index, .ifi_flags = IFF_UP, .ifi_change = IFF_UP},
                  });
}

int tunnel_add_address(struct tunnel *tunnel, const struct ip_address *address, struct error *err)
{
    unsigned char family = address->version == 4 ? AF_INET : AF_INET6;
    unsigned size = ip_address_size(address);
    struct request own = {
        .header = header_of(RTM_NEWADDR, sizeof(struct ifaddrmsg), NLM_F_CREATE),
        .address = {family, 8 * size, IFA_F_NODAD, RT_SCOPE_UNIVERSE, tunnel->index},
    };
    struct request everywhere = {
        .header = header_of(RTM_NEWROUTE, sizeof(struct rtmsg), NLM_F_CREATE),
        .route = {.rtm_family = family,
                  .rtm_table = RT_TABLE_MAIN,
                  .rtm_protocol = RTPROT_STATIC,
                  .rtm_scope = RT_SCOPE_LINK,
                  .rtm_type = RTN_UNICAST},
    };

    add_attribute(&own, IFA_LOCAL, address->bytes, size);
    add_attribute(&everywhere, RTA_OIF, &tunnel->index, sizeof(tunnel->index));
    if (submit(tunnel, &own) || submit(tunnel, &everywhere))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "the kernel will not take %s for in-band control (%s); use a management "
                         "interface with control_address",
                         ip_address_text(address).text, strerror(errno));
    return 0;
}

/* A thread cannot always return to the namespace that it left, so each errand has its own. */
struct errand {
    struct tunnel tunnel;
    int (*make)(unsigned version, struct error *err);
    unsigned version;
    struct error *err;
    int result;
};

static int run_errand(void *(*work)(void *), struct errand *errand)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, work, errand))
        return error_no_memory(errand->err);
    pthread_join(thread, NULL);
    return errand->result;
}

static int cannot(const char *what, struct error *err)
{
    return error_set(err, STATUS_CANNOT_MEASURE,
                     "cannot %s for in-band control (%s); that needs CAP_SYS_ADMIN, CAP_NET_ADMIN "
                     "and /dev/net/tun. Or use a management interface with control_address",
                     what, strerror(errno));
}

static int furnish(struct tunnel *tunnel, struct error *err)
{
    struct ifreq device = {.ifr_name = TUNNEL_DEVICE, .ifr_flags = IFF_TUN | IFF_NO_PI};

    if (unshare(CLONE_NEWNET) ||
        (tunnel->namespace = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC)) < 0 ||
        (tunnel->netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE)) < 0)
        return cannot("make a network namespace", err);
    tunnel->device = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (tunnel->device < 0 || ioctl(tunnel->device, TUNSETIFF, &device))
        return cannot("make a TUN/TAP device", err);
    tunnel->index = (int)if_nametoindex(TUNNEL_DEVICE);
    if (set_link_up(tunnel, (int)if_nametoindex("lo")) || set_link_up(tunnel, tunnel->index))
        return cannot("bring up a TUN/TAP device", err);
    return 0;
}

static void *open_inside(void *argument)
{
    struct errand *errand = argument;

    errand->result = furnish(&errand->tunnel, errand->err);
    return NULL;
}

int tunnel_open(struct tunnel *tunnel, struct error *err)
{
    struct errand errand = {.tunnel = {-1, -1, -1, 0}, .err = err};
    int failed = run_errand(open_inside, &errand);

    *tunnel = errand.tunnel;
    if (failed)
        tunnel_close(tunnel);
    return failed;
}

void tunnel_close(struct tunnel *tunnel)
{
    const int descriptors[] = {tunnel->device, tunnel->netlink, tunnel->namespace};

    for (size_t i = 0; i < sizeof(descriptors) / sizeof(*descriptors); i++)
        if (descriptors[i] >= 0)
            close(descriptors[i]);
}

static void *make_inside(void *argument)
{
    struct errand *errand = argument;

    errand->result = setns(errand->tunnel.namespace, CLONE_NEWNET)
                         ? cannot("enter the network namespace", errand->err)
                         : errand->make(errand->version, errand->err);
    return NULL;
}

int tunnel_socket(const struct tunnel *tunnel, int (*make)(unsigned version, struct error *err),
                  unsigned version, struct error *err)
{
    return run_errand(make_inside, &(struct errand){*tunnel, make, version, err, -1});
}
