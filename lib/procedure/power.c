#include "procedure/power.h"

#include "port/name.h"

/* A packet socket, and the ports of TWAMP, which are below 1024. */
#define TO_OPEN_SOCKETS (CAPABILITY(NET_RAW) | CAPABILITY(NET_BIND_SERVICE))

/* Hardware stamps, and socket buffers beyond the host's limit. */
#define TO_SET_UP_INTERFACE CAPABILITY(NET_ADMIN)

/* TWAMP-Control through a DPDK port makes a network namespace with a TUN device in it. */
#define TO_CARRY_CONTROL (CAPABILITY(SYS_ADMIN) | CAPABILITY(NET_ADMIN))

#define TO_MAP_DEVICE (CAPABILITY(IPC_LOCK) | CAPABILITY(SYS_RAWIO))
#define TO_LOAD_XDP (CAPABILITY(IPC_LOCK) | CAPABILITY(BPF) | CAPABILITY(SYS_RESOURCE))

uint64_t power_to_test_on(const char *port)
{
    struct port_name name;
    struct error ignored;

    if (!*port || port_name_parse(port, &name, &ignored) < 0 || name.kind == PORT_SIM)
        return 0;
    if (name.kind == PORT_KERNEL)
        return TO_OPEN_SOCKETS | TO_SET_UP_INTERFACE;
    return TO_OPEN_SOCKETS | TO_CARRY_CONTROL |
           (name.kind == PORT_XDP       ? TO_LOAD_XDP
            : name.kind == PORT_VIRTUAL ? 0
                                        : TO_MAP_DEVICE);
}

uint64_t power_to_reflect_on(const struct port_info *port, bool exception_path)
{
    /* The TUN device gets each address when a client first connects to it. */
    uint64_t for_control = exception_path ? CAPABILITY(NET_ADMIN) : 0;

    /* An interface that is made anew has to be opened again, and a NIC's stamps turned off. */
    if (port->kind == PORT_KERNEL)
        return TO_OPEN_SOCKETS | for_control | (port->has_wire ? TO_SET_UP_INTERFACE : 0);
    if (port->kind == PORT_XDP)
        return TO_OPEN_SOCKETS | TO_CARRY_CONTROL | TO_LOAD_XDP;
    if (port->kind == PORT_VIRTUAL)
        return for_control;
    return port->kind == PORT_SIM ? 0 : CAPABILITY(IPC_LOCK) | TO_SET_UP_INTERFACE;
}
