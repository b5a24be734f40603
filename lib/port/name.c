#include "port/name.h"

#include <net/if.h>
#include <rte_pci.h>
#include <stdio.h>
#include <string.h>

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static int not_a_port(const char *text, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT,
                     "\"%s\" is not a port; name sim, an interface (eth1, xdp:eth1), a PCI address "
                     "(0000:3b:00.0) or a DPDK device (net_ring0). `ippmeter ports` lists them",
                     text);
}

int port_name_parse(const char *text, struct port_name *name, struct error *err)
{
    const char *device = starts_with(text, "xdp:") ? text + strlen("xdp:") : text;
    size_t length = strcspn(device, ",");
    struct rte_pci_addr address;

    *name = (struct port_name){.kind = device == text ? PORT_KERNEL : PORT_XDP};
    if (strcmp(text, "sim") == 0 || starts_with(text, "sim:")) {
        *name = (struct port_name){.kind = PORT_SIM, .device = "sim"};
        snprintf(name->arguments, sizeof name->arguments, "%s", text[3] ? text + 4 : "");
        return 0;
    }
    if (length == 0 || length >= sizeof name->device)
        return not_a_port(text, err);
    memcpy(name->device, device, length);
    if (device[length])
        snprintf(name->arguments, sizeof name->arguments, "%s", device + length + 1);

    if (name->kind == PORT_KERNEL && starts_with(text, "net_")) {
        name->kind = PORT_VIRTUAL;
    } else if (name->kind == PORT_KERNEL && rte_pci_addr_parse(name->device, &address) == 0) {
        name->kind = PORT_PCI;
        rte_pci_device_name(&address, name->device, sizeof name->device);
    } else if (length >= IFNAMSIZ || strpbrk(name->device, ":/ ") ||
               (name->kind == PORT_KERNEL && device[length])) {
        return not_a_port(text, err);
    }
    return 0;
}

static const char *next_argument(const char *argument)
{
    argument += strcspn(argument, ",");
    return *argument ? argument + 1 : argument;
}

/* Whether one of arguments equals argument as far as the first of the characters in ends. */
static bool contains(const char *arguments, const char *argument, const char *ends)
{
    size_t length = strcspn(argument, ends);

    for (const char *at = arguments; *at; at = next_argument(at))
        if (strcspn(at, ends) == length && strncmp(at, argument, length) == 0)
            return true;
    return false;
}

bool port_name_has_arguments(const struct port_name *name, const char *wanted)
{
    for (const char *at = wanted; *at; at = next_argument(at))
        if (!contains(name->arguments, at, ","))
            return false;
    return true;
}

void port_name_add_arguments(struct port_name *name, const char *defaults)
{
    for (const char *at = defaults; *at; at = next_argument(at)) {
        size_t used = strlen(name->arguments);

        if (!contains(name->arguments, at, "=,"))
            snprintf(name->arguments + used, sizeof name->arguments - used, "%s%.*s",
                     used ? "," : "", (int)strcspn(at, ","), at);
    }
}
