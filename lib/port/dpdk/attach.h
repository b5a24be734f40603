/* Has a DPDK driver take a device, with the arguments that its profile and its stamps need. */
#pragma once

#include "port/timestamp/detect.h"

/* Each adds the profile's arguments to name, and leaves the device attached but not started. */
int attach_virtual(struct device *device, struct port_name *name, struct error *err);

/* Also fits the device's profile to this model, its firmware and this DPDK, and says in
 * clock->lack what that costs. *must_schedule says that it has to schedule whatever it sends. */
int attach_nic(struct ethdev *eth, struct port_name *name, const struct port_config *config,
               struct driver_clock *clock, bool *must_schedule, struct error *err);
