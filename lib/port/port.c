#include "port/port.h"

#include "port/backend.h"
#include "port/dpdk/driver.h"
#include "port/name.h"
#include "port/sim/nic.h"

/* Leaves *port NULL if the name is not of the kind that is to be started now. */
static int start(const struct port_config *config, bool kernel, struct port **port,
                 struct warnings *warnings, struct error *err)
{
    struct port_name name;

    if (port_name_parse(config->name, &name, err))
        return -1;
    if ((name.kind == PORT_KERNEL) != kernel)
        return 0;
    if (kernel)
        *port = kernel_port_open(config, warnings, err);
    else if (name.kind == PORT_SIM)
        *port = sim_port_open(config, &name, warnings, err);
    else
        *port = driver_port_start(config, &name, err);
    if (!*port && !kernel)
        error_prefix(err, "port %s", config->name);
    return *port ? 0 : -1;
}

static int advance(port_stage *stage, struct port *port, const struct port_config *config,
                   struct warnings *warnings, struct error *err)
{
    if (!stage || stage(port, config, warnings, err) == 0)
        return 0;
    error_prefix(err, "port %s", config->name);
    return -1;
}

/* Intel's drivers keep the PHY off until their port starts, and with it the link at the cable's
 * other end. One port of an ice NIC starts or sets the clock of all. */
int ports_open(const struct port_config *configs, unsigned count, struct port **ports,
               struct warnings *warnings, struct error *err)
{
    int result = 0;

    for (unsigned i = 0; i < count; i++)
        ports[i] = NULL;
    for (unsigned i = 0; i < count && result == 0; i++)
        result = start(&configs[i], false, &ports[i], warnings, err);
    for (unsigned i = 0; i < count && result == 0; i++)
        if (ports[i])
            result = advance(ports[i]->ops->connect, ports[i], &configs[i], warnings, err);
    for (unsigned i = 0; i < count && result == 0; i++)
        result = ports[i]
                     ? advance(ports[i]->ops->take_stamps, ports[i], &configs[i], warnings, err)
                     : start(&configs[i], true, &ports[i], warnings, err);
    while (result && count-- > 0) {
        port_close(ports[count]);
        ports[count] = NULL;
    }
    return result;
}

struct port *port_open(const struct port_config *config, struct warnings *warnings,
                       struct error *err)
{
    struct port *port;

    ports_open(config, 1, &port, warnings, err);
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
