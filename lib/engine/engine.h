/* Starts, commands and stops the worker and stats lcores. Only the control lcore calls these. */
#pragma once

#include "clock/sync.h"
#include "engine/slow_path/neighbours.h"
#include "engine/stats/stats.h"
#include "engine/worker.h"

struct engine;
struct flow_replace;

/* Assigns the ports' queues to the workers and launches them. From now on ARP, neighbour discovery
 * and echo requests are answered. The ports stay the caller's. */
struct engine *engine_start(struct port *const *ports, unsigned port_count,
                            const struct placement *placement, bool with_stats, struct error *err);
void engine_stop(struct engine *engine);

/* Outside a trial: sets a port up anew whose link has come up, or come back at another speed. The
 * workers rest for the seconds that this takes, and keep their sessions and counters. */
void engine_follow_links(struct engine *engine, struct warnings *warnings);

/* Refits the clocks and serves the neighbours, then sleeps for a moment. Call it whenever there
 * is nothing else to do. */
void engine_idle(struct engine *engine);
/* engine_idle() without the sleep. */
void engine_poll(struct engine *engine);

struct neighbours *engine_neighbours(struct engine *engine, unsigned port);
unsigned engine_worker_count(const struct engine *engine);

/* Sets the Error Estimate of the packets. error bounds our stamps against UTC. */
void engine_set_clock(struct engine *engine, nanos_t error, bool synchronized);

/* Starts a trial. Each flow must have its flow_stats->meter. One trial runs at a time. */
int engine_begin(struct engine *engine, struct trial *trial, struct error *err);
void engine_progress(struct engine *engine, struct trial_progress *progress);
/* Replaces flows of the running trial. Each new flow must have its meter, and the flow that it
 * replaces must already have taken over from its own predecessor. */
void engine_replace_flows(struct engine *engine, struct flow_replace *replace);
/* Runs the flow's protocol_ops.control_send, which for STAMP sends a final query (tlv_stats.h). */
void engine_send_query(struct engine *engine, struct flow *flow);
/* Sends the further packets of a flow of the running trial to another MAC address. */
void engine_set_dst_mac(struct engine *engine, struct flow *flow, const struct mac_address *mac);

/* Sends no more, but goes on receiving. */
void engine_halt(struct engine *engine);
/* Afterwards the flows are the caller's again. */
void engine_end(struct engine *engine, struct trial *trial);

/* The reflector must last until engine_stop_reflecting(). */
int engine_reflect(struct engine *engine, const struct reflector *reflector, struct error *err);
void engine_stop_reflecting(struct engine *engine);
/* Gives the running reflector of a kernel interface the addresses of `from`. */
void engine_set_reflector_addresses(struct engine *engine, struct reflector *reflector,
                                    const struct reflector *from);

/* Gives the workers another table of TWAMP-Control sessions, or NULL. On return they no longer use
 * the old one. */
void engine_set_control_sessions(struct engine *engine, const struct control_sessions *sessions);

/* A counter, or a bin of rx/wait_histogram.h, summed over all workers since engine_start(). */
uint64_t engine_counter(const struct engine *engine, enum counter counter);
uint64_t engine_waits(const struct engine *engine, unsigned bin);

/* The longest that a worker was kept from its queues in the last trial. */
nanos_t engine_longest_stall(const struct engine *engine);
