/* What ethtool tells of the NIC beneath a kernel interface, and of its link. Nothing is changed. */
#pragma once

#include "port/port.h"

/* Fills in info's nic, firmware and fec, as far as the driver knows them. */
void ethtool_describe(const char *interface, struct port_info *info);

bool ethtool_is_half_duplex(const char *interface);

/* Whether the NIC takes the outer VLAN tag off arrivals ("rxvlan"). */
bool ethtool_strips_tags(const char *interface);
