/* Open ports with the lcores running on them: what every procedure works with. */
#pragma once

#include "engine/engine.h"
#include "port/kernel/interface.h"

/* The worst that was seen of the system clock since tester_watch_afresh(). */
struct clock_watch {
    struct clock_sync sync;
    nanos_t step; /* the size of the system clock less the timeline */
};

struct tester_watch {
    struct clock_watch clock;
    bool link_was_down[ENGINE_MAX_PORTS];
    nanos_t longest_stall; /* of a worker; the engine keeps it, so in a tester it is 0 */
};

void tester_watch_worsen(struct tester_watch *worst, const struct tester_watch *other);

#define PORT_COUNTERS(X)                                                                           \
    X(rx_dropped)                                                                                  \
    X(rx_errors)                                                                                   \
    X(tx_dropped)                                                                                  \
    X(rx_stamps_missing)                                                                           \
    X(rx_stamps_rejected)                                                                          \
    X(tx_stamps_missing)                                                                           \
    X(tx_stamps_rejected)                                                                          \
    X(schedule_missed)                                                                             \
    X(tx_backlogs)                                                                                 \
    X(pause_frames)                                                                                \
    X(clock_faults)

/* What the tester itself counted, over all its ports and workers. */
struct tester_counts {
    struct port_counters port;
    uint64_t engine[COUNTER_COUNT];
    uint64_t waits[WAIT_BINS];
};

struct tester {
    struct port *ports[ENGINE_MAX_PORTS]; /* port, then rx_port */
    unsigned port_count;
    struct placement placement;
    struct engine *engine;
    bool only_reflects;
    struct warnings warnings; /* from opening; they hold for every result */
    unsigned trials;          /* begun so far */

    nanos_t clock_error;       /* the user's figure, or NANOS_UNDEFINED */
    struct tester_watch watch; /* since tester_watch_afresh() */
    struct clock_sync latest_sync;
    nanos_t clock_asked;
    nanos_t link_asked;

    /* Optional: more work for tester_idle() and tester_poll(), such as a reflector's. */
    void (*on_poll)(void *arg);
    void *poll_arg;
};

/* Once in a process, for settings of `run` or `reflect`. The caller becomes the control lcore. */
struct tester *tester_open(const struct settings *settings, bool verbose, struct error *err);
void tester_close(struct tester *tester);

/* As port_config.link_speed_bps. */
uint64_t tester_forced_speed(const struct settings *settings);

/* The steps of tester_open() and tester_close(), for a caller that starts the EAL itself and may
 * open ports anew. The tester has its placement and clock_error. Call tester_stop() also after a
 * failure. */
unsigned tester_describe_ports(const struct settings *settings, struct port_config *ports);
int tester_start(struct tester *tester, const struct port_config *ports, unsigned count,
                 bool with_stats, struct error *err);
void tester_stop(struct tester *tester);

/* Looks after clocks, links and neighbours, then sleeps for about a millisecond. */
void tester_idle(struct tester *tester);
/* The same without the sleep. */
void tester_poll(struct tester *tester);

/* Forgets what was seen of clocks and links so far. */
void tester_watch_afresh(struct tester *tester);

static inline const struct port_info *tester_port(const struct tester *tester, unsigned port)
{
    return port_info(tester->ports[port]);
}

static inline bool tester_is_simulated(const struct tester *tester)
{
    return tester_port(tester, 0)->kind == PORT_SIM;
}

struct tester_counts tester_counts_now(const struct tester *tester);
struct tester_counts tester_counts_since(const struct tester *tester,
                                         const struct tester_counts *before);

/* A bound on a stamp of this source against the timeline. */
nanos_t tester_stamp_error(const struct tester *tester, unsigned port, enum stamp_source source);

/* A bound on this host's stamps against UTC, or NANOS_UNDEFINED if it is not synchronised. */
nanos_t tester_error_against_utc(const struct tester *tester, const struct clock_watch *clock);

/* For PTP stamps. Where the host does not know it, the value since 2017 stands in, and
 * tester_warn_of_tai() says so. */
nanos_t tester_tai_less_utc(const struct tester *tester);
void tester_warn_of_tai(const struct tester *tester, struct warnings *warnings);

/* Fills interface and returns 1 if the kernel has the port as an interface, and else returns 0. */
int tester_interface(const struct tester *tester, unsigned port, struct interface *interface,
                     struct error *err);

/* Answers neighbours for address from now on. Returns whether the kernel has it too, and so would
 * call a UDP port of it unreachable. interface is NULL for a port that is none. */
bool tester_claim(struct tester *tester, unsigned port, const struct interface *interface,
                  const struct ip_address *address);
