#include "engine/slow_path/tun.h"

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
struct tun_request {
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

static void add_attribute(struct tun_request *request, unsigned short type, const void *value,
                          size_t size)
{
    struct rtattr attribute = {RTA_LENGTH(size), type};
    uint8_t *at = (uint8_t *)request + request->header.nlmsg_len;

    memcpy(at, &attribute, sizeof(attribute));
    memcpy(at + sizeof(attribute), value, size);
    request->header.nlmsg_len += RTA_SPACE(size);
}

/* Sets errno. What exists already is no failure. */
static int submit(const struct tun *tun, struct tun_request *request)
{
    struct {
        struct nlmsghdr header;
        struct nlmsgerr error;
    } answer;

    if (send(tun->netlink, request, request->header.nlmsg_len, 0) < 0 ||
        recv(tun->netlink, &answer, sizeof(answer), 0) < (ssize_t)sizeof(answer))
        return -1;
    errno = -answer.error.error;
    return errno == 0 || errno == EEXIST ? 0 : -1;
}

static int set_link_up(const struct tun *tun, int index)
{
    return submit(tun, &(struct tun_request){
                           .header = header_of(RTM_SETLINK, sizeof(struct ifinfomsg), 0),
                           .link = {.ifi_index = index, .ifi_flags = IFF_UP, .ifi_change = IFF_UP},
                       });
}

int tun_add_address(struct tun *tun, const struct ip_address *address, struct error *err)
{
    unsigned char family = address->version == 4 ? AF_INET : AF_INET6;
    unsigned size = ip_address_size(address);
    struct tun_request own = {
        .header = header_of(RTM_NEWADDR, sizeof(struct ifaddrmsg), NLM_F_CREATE),
        .address = {family, 8 * size, IFA_F_NODAD, RT_SCOPE_UNIVERSE, tun->index},
    };
    struct tun_request default_route = {
        .header = header_of(RTM_NEWROUTE, sizeof(struct rtmsg), NLM_F_CREATE),
        .route = {.rtm_family = family,
                  .rtm_table = RT_TABLE_MAIN,
                  .rtm_protocol = RTPROT_STATIC,
                  .rtm_scope = RT_SCOPE_LINK,
                  .rtm_type = RTN_UNICAST},
    };

    add_attribute(&own, IFA_LOCAL, address->bytes, size);
    add_attribute(&default_route, RTA_OIF, &tun->index, sizeof(tun->index));
    if (submit(tun, &own) || submit(tun, &default_route))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "the kernel will not take %s for in-band control (%s); use a management "
                         "interface with control_address",
                         ip_address_text(address).text, strerror(errno));
    return 0;
}

/* A thread cannot always return to the namespace that it left, so each call runs in a new thread.
 */
struct tun_call {
    struct tun tun;
    int (*make)(unsigned version, struct error *err);
    unsigned version;
    struct error *err;
    int result;
};

static int run_in_thread(void *(*work)(void *), struct tun_call *call)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, work, call))
        return error_no_memory(call->err);
    pthread_join(thread, NULL);
    return call->result;
}

static int setup_error(const char *what, struct error *err)
{
    return error_set(err, STATUS_CANNOT_MEASURE,
                     "cannot %s for in-band control (%s); that needs CAP_SYS_ADMIN, CAP_NET_ADMIN "
                     "and /dev/net/tun. Or use a management interface with control_address",
                     what, strerror(errno));
}

static int create_device(struct tun *tun, struct error *err)
{
    struct ifreq device = {.ifr_name = TUN_DEVICE, .ifr_flags = IFF_TUN | IFF_NO_PI};

    if (unshare(CLONE_NEWNET) ||
        (tun->namespace = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC)) < 0 ||
        (tun->netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE)) < 0)
        return setup_error("make a network namespace", err);
    tun->device = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (tun->device < 0 || ioctl(tun->device, TUNSETIFF, &device))
        return setup_error("make a TUN/TAP device", err);
    tun->index = (int)if_nametoindex(TUN_DEVICE);
    if (set_link_up(tun, (int)if_nametoindex("lo")) || set_link_up(tun, tun->index))
        return setup_error("bring up a TUN/TAP device", err);
    return 0;
}

static void *open_inside(void *arg)
{
    struct tun_call *call = arg;

    call->result = create_device(&call->tun, call->err);
    return NULL;
}

int tun_open(struct tun *tun, struct error *err)
{
    struct tun_call call = {.tun = {-1, -1, -1, 0}, .err = err};
    int failed = run_in_thread(open_inside, &call);

    *tun = call.tun;
    if (failed)
        tun_close(tun);
    return failed;
}

void tun_close(struct tun *tun)
{
    const int descriptors[] = {tun->device, tun->netlink, tun->namespace};

    for (size_t i = 0; i < sizeof(descriptors) / sizeof(*descriptors); i++)
        if (descriptors[i] >= 0)
            close(descriptors[i]);
}

static void *make_inside(void *arg)
{
    struct tun_call *call = arg;

    call->result = setns(call->tun.namespace, CLONE_NEWNET)
                       ? setup_error("enter the network namespace", call->err)
                       : call->make(call->version, call->err);
    return NULL;
}

int tun_socket(const struct tun *tun, int (*make)(unsigned version, struct error *err),
               unsigned version, struct error *err)
{
    return run_in_thread(make_inside, &(struct tun_call){*tun, make, version, err, -1});
}
