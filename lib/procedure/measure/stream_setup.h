/* Works out what a stream's settings left open: addresses, UDP port, next hop and packet rate. */
#pragma once

#include "procedure/measure/next_hop.h"
#include "procedure/progress_hooks.h"

/* A session that TWAMP-Control granted. */
struct granted_session {
    const char *way; /* by which the connection runs; NULL without one */
    struct ip_address server;
    uint16_t port;
    uint8_t sid[SID_SIZE];
};

struct stream_setup {
    struct flow_spec spec; /* but for its times and count */
    struct ip_address gateway;
    struct next_hop hop; /* without a neighbour where the MAC address is fixed */
    bool follows_kernel; /* the kernel's routes choose the gateway */
    bool unrouted;       /* they have none for it, so dst is taken to be on the link */
    bool raw_ip;         /* the port has no Ethernet headers, so the MAC addresses are made up */
    struct granted_session session;
    int held[2]; /* sockets that keep the kernel from answering, or -1 */
};

/* Fills setups[index], given those before it. Sends nothing but questions to neighbours. Call
 * stream_setup_release() afterwards, whatever the outcome. */
int stream_setup_resolve(struct tester *tester, const struct settings *settings,
                         struct stream_setup *setups, unsigned index, struct progress_hooks *hooks,
                         struct warnings *warnings, struct error *err);
void stream_setup_release(struct stream_setup *setup);

/* The last step of stream_setup_resolve(): sets the gateway and its MAC address, for the ports that
 * the setup now has. interface is NULL for a sending port that is none. */
int stream_setup_find_hop(struct tester *tester, const struct settings *settings,
                          struct stream_setup *setup, const struct interface *interface,
                          struct progress_hooks *hooks, struct error *err);

/* Gives setups[index] the rate, sizes and markings that its stream has in settings, given the
 * setups before it. Its addresses stay. */
int stream_setup_retune(struct tester *tester, const struct settings *settings,
                        struct stream_setup *setups, unsigned index, struct error *err);

/* The flow's packets, as the kernel's routes see them. */
struct route_query stream_route_query(const struct flow_spec *spec);

/* One of RFC 2544's addresses (appendix C.2.2), or RFC 5180's for IPv6: the near or the far one. */
struct ip_address benchmark_address(unsigned version, bool far);

double stream_mean_frame_size(const struct stream_settings *stream);

/* Packets a second that fill the port's line with this stream's frames; 0 if that is unknown. */
double stream_line_pps(const struct port_info *port, const struct stream_settings *stream);

/* A rate in packets a second of this stream; 0 for max. */
double stream_pps(struct rate rate, const struct stream_settings *stream, double line_pps);

/* What the streams ask for together; INFINITY if one asks for `max`. */
double stream_setups_total_pps(const struct stream_setup *setups, unsigned count);
