/* Open ports with the lcores running on them: what every procedure works with. */
#pragma once

#include "engine/engine.h"
#include "port/kernel/interface.h"

/* The worst that was seen of the system clock since rig_watch_afresh(). */
struct clock_watch {
    struct clock_sync sync;
    nanos_t step; /* the size of the system clock less the timeline */
};

void clock_watch_worsen(struct clock_watch *worst, struct clock_watch now);

struct rig {
    struct port *ports[ENGINE_MAX_PORTS]; /* port, then rx_port */
    unsigned port_count;
    struct placement placement;
    struct engine *engine;
    bool only_reflects;
    struct warnings warnings; /* from opening; they hold for every result */
    unsigned trials;          /* begun so far */

    nanos_t clock_error; /* the user's figure, or NANOS_UNDEFINED */
    struct clock_watch clock;
    struct clock_sync latest_sync;
    nanos_t clock_asked;
    bool link_was_down[ENGINE_MAX_PORTS]; /* since rig_watch_afresh() */
    nanos_t link_asked;
};

/* Once in a process, for settings of `run` or `reflect`. The caller becomes the control lcore. */
struct rig *rig_open(const struct settings *settings, bool verbose, struct error *err);
void rig_close(struct rig *rig);

/* The steps of those two, for a caller that starts the EAL itself and may open ports anew. The rig
 * has its placement and clock_error. Call rig_stop() also after a failure. */
unsigned rig_describe_ports(const struct settings *settings, struct port_config *ports);
int rig_start(struct rig *rig, const struct port_config *ports, unsigned count, bool with_stats,
              struct error *err);
void rig_stop(struct rig *rig);

/* Looks after clocks, links and neighbours, then sleeps for about a millisecond. */
void rig_idle(struct rig *rig);
/* The same without the sleep. */
void rig_tend(struct rig *rig);

/* Forgets what was seen of clocks and links so far. */
void rig_watch_afresh(struct rig *rig);

static inline const struct port_info *rig_port(const struct rig *rig, unsigned port)
{
    return port_info(rig->ports[port]);
}

static inline bool rig_is_simulated(const struct rig *rig)
{
    return rig_port(rig, 0)->kind == PORT_SIM;
}

/* A bound on a stamp of this source against the timeline. */
nanos_t rig_stamp_error(const struct rig *rig, unsigned port, enum stamp_source source);

/* A bound on this host's stamps against UTC, or NANOS_UNDEFINED if it is not synchronised. */
nanos_t rig_error_against_utc(const struct rig *rig);

/* For PTP stamps. Where the host does not know it, the value since 2017 stands in, and
 * rig_caution_tai() says so. */
nanos_t rig_tai_less_utc(const struct rig *rig);
void rig_caution_tai(const struct rig *rig, struct warnings *warnings);

/* Fills interface and returns 1 if the kernel has the port as an interface, and else returns 0. */
int rig_interface(const struct rig *rig, unsigned port, struct interface *interface,
                  struct error *err);

/* Answers neighbours for address from now on. Returns whether the kernel has it too, and so would
 * call a UDP port of it unreachable. interface is NULL for a port that is none. */
bool rig_claim(struct rig *rig, unsigned port, const struct interface *interface,
               const struct ip_address *address);
