/* What the user's name for a port means. */
#pragma once

#include "port/port.h"

struct port_name {
    enum port_kind kind;
    char device[64];                    /* an interface, a full PCI address or a DPDK device */
    char arguments[SETTINGS_TEXT_SIZE]; /* device arguments, or the simulated link's options */
};

/* Looks only at the text, not at the host. */
int port_name_parse(const char *text, struct port_name *name, struct error *err);

/* Appends each key=value of defaults whose key the name does not already set. */
void port_name_add_arguments(struct port_name *name, const char *defaults);

/* Whether it has each of these arguments, with that value. */
bool port_name_has_arguments(const struct port_name *name, const char *wanted);
