#include "port/port.h"

#include <math.h>
#include <string.h>

#include "packet/frame.h"
#include "port/backend.h"
#include "port/dpdk/driver.h"
#include "port/kernel/ethtool.h"
#include "port/name.h"
#include "port/profile.h"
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

int port_refuse_half_duplex(struct error *err)
{
    return error_set(err, STATUS_CANNOT_MEASURE,
                     "its link is half duplex, where collisions delay and lose frames; have the "
                     "far end negotiate, or set both ends to full duplex");
}

/* A driver may accept a speed or an FEC mode and ignore it, so only the link itself can tell. */
static int check_link(struct port *port, const struct port_config *config,
                      struct warnings *warnings, struct error *err)
{
    struct port_info *info = &port->info;
    const char *fec = fec_name(config->fec);

    (void)warnings;
    if (info->interface[0])
        ethtool_describe(info->interface, info);
    if (config->loopback || (!config->max_frame && !port_link_up(port)))
        return 0;
    if (info->interface[0] && info->has_wire && !config->mirror &&
        ethtool_is_half_duplex(info->interface))
        return port_refuse_half_duplex(err);
    if (config->link_speed_bps && config->link_speed_bps != info->speed_bps)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "its link runs at %gGbps, and its driver does not take link_speed; set "
                         "that with `ethtool -s` or at the far end",
                         (double)info->speed_bps / 1e9);
    if (fec && (!info->fec || strcmp(fec, info->fec) != 0))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "its link's FEC is %s, and its driver does not take fec %s; set that with "
                         "`ethtool --set-fec` or at the far end, or leave fec out",
                         info->fec ? info->fec : "unknown", fec);
    return 0;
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
    for (unsigned i = 0; i < count && result == 0 && ports[i]; i++) {
        ports[i]->config = configs[i];
        ports[i]->config.name = ports[i]->info.name;
        result = advance(check_link, ports[i], &configs[i], warnings, err);
    }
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

bool port_link_changed(struct port *port)
{
    return port->ops->link_changed && port->ops->link_changed(port);
}

int port_reconnect(struct port *port, struct warnings *warnings, struct error *err)
{
    const struct port_config *config = &port->config;

    if (advance(port->ops->connect, port, config, warnings, err) ||
        advance(port->ops->take_stamps, port, config, warnings, err))
        return -1;
    return advance(check_link, port, config, warnings, err);
}

double port_max_pps(const struct port_info *info, double frame_size)
{
    double pps = (double)info->speed_bps / 8 / (frame_size + LINE_OVERHEAD + info->extra_gap);

    if (!info->exact_wire)
        pps /= 1 + 1.0 / (1 << WIRE_TOLERANCE_SHIFT);
    if (info->tx_source != STAMP_SCHEDULED || info->tx_ring == 0)
        return pps;

    /* Each frame holds a place in the ring until it has left and the NIC has reported that. */
    double places = fmax(info->tx_ring / 2.0, info->tx_ring - 2.0 * PORT_MAX_BURST);

    return fmin(pps, places * SECOND / (double)(LEAST_MARGINS_AHEAD * info->schedule_margin));
}

struct port_counters port_counters(struct port *port)
{
    return port->ops->counters(port);
}

struct port_accuracy port_accuracy(struct port *port)
{
    return port->ops->accuracy(port);
}

const char *fec_name(enum fec fec)
{
    static const char *const names[] = {[FEC_OFF] = "off", [FEC_BASER] = "baser", [FEC_RS] = "rs"};

    return names[fec];
}

const char *stamp_source_name(enum stamp_source source)
{
    static const char *const names[] = {
        [STAMP_SOFTWARE] = "software",   [STAMP_KERNEL] = "kernel",     [STAMP_LATCHED] = "latched",
        [STAMP_SCHEDULED] = "scheduled", [STAMP_HARDWARE] = "hardware",
    };

    return names[source];
}
