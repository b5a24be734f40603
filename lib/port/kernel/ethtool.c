#include "port/kernel/ethtool.h"

#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "port/dpdk/pci.h"

static bool ask(const char *interface, void *command)
{
    struct ifreq request = {.ifr_data = command};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface);

    bool answered = ioctl(fd, SIOCETHTOOL, &request) == 0;

    close(fd);
    return answered;
}

static const char *active_fec(const char *interface)
{
    struct ethtool_fecparam fec = {.cmd = ETHTOOL_GFECPARAM};

    if (!ask(interface, &fec))
        return NULL;
    return fec.active_fec & ETHTOOL_FEC_RS      ? fec_name(FEC_RS)
           : fec.active_fec & ETHTOOL_FEC_BASER ? fec_name(FEC_BASER)
           : fec.active_fec & ETHTOOL_FEC_LLRS  ? "llrs"
           : fec.active_fec & ETHTOOL_FEC_OFF   ? fec_name(FEC_OFF)
                                                : NULL;
}

void ethtool_describe(const char *interface, struct port_info *info)
{
    struct ethtool_drvinfo driver = {.cmd = ETHTOOL_GDRVINFO};

    if (!ask(interface, &driver))
        return;
    snprintf(info->nic, sizeof info->nic, "%s", pci_model(driver.bus_info).text);
    snprintf(info->firmware, sizeof info->firmware, "%s", driver.fw_version);
    info->fec = active_fec(interface);
}

bool ethtool_is_half_duplex(const char *interface)
{
    struct ethtool_cmd link = {.cmd = ETHTOOL_GSET};

    return ask(interface, &link) && link.duplex == DUPLEX_HALF;
}

bool ethtool_strips_tags(const char *interface)
{
    struct ethtool_value flags = {.cmd = ETHTOOL_GFLAGS};

    return ask(interface, &flags) && (flags.data & ETH_FLAG_RXVLAN);
}
