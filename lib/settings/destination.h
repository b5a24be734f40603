/* `dst` as people give it to ping: an address, a host name, or fe80::2%eth1. */
#pragma once

#include "settings/table.h"

/* The port that stands for the kernel's own choice of interface. */
#define PORT_AUTO "auto"

extern const struct setting_type type_destination; /* struct destination */

/* Whether the text has one of those forms. Nothing is looked up. */
bool destination_is_well_formed(const char *text);

/* Gives each stream's host name its address, and takes the port from a scope. */
int destinations_resolve(struct settings *settings, bool may_wait, struct error *err);
