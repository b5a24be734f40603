#include "port/port.h"

#include "port/backend.h"
#include "port/driver.h"
#include "port/name.h"
#include "port/sim/nic.h"

struct port *port_open(const struct port_config *config, struct warnings *warnings,
                       struct error *err)
{
    struct port_name name;

    if (port_name_parse(config->name, &name, err))
        return NULL;
    if (name.kind == PORT_KERNEL)
        return kernel_port_open(config, warnings, err);

    struct port *port =
        (name.kind == PORT_SIM ? sim_port_open : driver_port_open)(config, &name, warnings, err);

    if (!port)
        error_prefix(err, "port %s", config->name);
    return port;
}

void port_close(struct port *port)
{
    if (port)
        port->ops->close(port);
}

const struct port_info *port_info(const struct port *port)
{
    return &port->info;
}

struct port_queue *port_queue(struct port *port, unsigned index)
{
    return port->ops->queue(port, index);
}

void port_poll(struct port *port)
{
    port->ops->poll(port);
}

bool port_link_up(struct port *port)
{
    return port->ops->link_up(port);
}

struct port_counters port_counters(struct port *port)
{
    return port->ops->counters(port);
}

struct port_accuracy port_accuracy(struct port *port)
{
    return port->ops->accuracy(port);
}

const char *stamp_source_name(enum stamp_source source)
{
    static const char *const names[] = {
        [STAMP_SOFTWARE] = "software",   [STAMP_KERNEL] = "kernel",     [STAMP_LATCHED] = "latched",
        [STAMP_SCHEDULED] = "scheduled", [STAMP_HARDWARE] = "hardware",
    };

    return names[source];
}
