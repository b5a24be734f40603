/* The MAC addresses of the next hops that a port sends to, kept up to date on the control lcore. */
#pragma once

#include "packet/neighbour.h"

/* One for each stream, strand and reflector's route that can exist at once. */
#define NEIGHBOUR_TABLE_SIZE 1024

struct neighbours;

struct neighbour {
    unsigned users; /* 0 for a free entry */
    struct ip_address address;
    struct frame_route from; /* our address, and the VLAN tags under which we ask */
    uint32_t answer_vlans;   /* those of its first answer, which a path may have changed */
    struct mac_address mac;  /* none until it has answered */
    bool permanent;          /* the kernel has a static entry, which no message overrides */
    bool announced;          /* mac came from a message that nobody asked for */
    nanos_t confirmed;
    nanos_t asked;
    unsigned unanswered; /* questions since it was confirmed */
};

struct neighbour_table {
    struct neighbour entries[NEIGHBOUR_TABLE_SIZE];
    unsigned end; /* no entry from here on has been used */
};

/* The entry for an address on the link under from's tags. NULL if the table is full. */
struct neighbour *neighbour_acquire(struct neighbour_table *table, const struct frame_route *from,
                                    const struct ip_address *address);

/* Takes NULL too. */
void neighbour_release(struct neighbour *neighbour);

/* Learns from any message of a neighbour's: an answer, an announcement, or its own question. */
void neighbour_table_hear(struct neighbour_table *table, const struct frame_view *view,
                          const struct neighbour_message *message, nanos_t now);

/* Call it again and again while the entry is in use. Asks for the address when that is unknown or
 * old, or in doubt: `silence` is how long nothing has come back by way of it, or else 0. */
void neighbour_tend(struct neighbours *neighbours, struct neighbour *neighbour, nanos_t silence,
                    nanos_t now);
