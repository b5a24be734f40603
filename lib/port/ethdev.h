#pragma once

#include "port/backend.h"
#include "port/name.h"

struct port *ethdev_open(const struct port_config *config, const struct port_name *name,
                         struct warnings *warnings, struct error *err);
