/* The capabilities that a server still needs once its ports are open. */
#pragma once

#include "base/privileges.h"
#include "procedure/tester.h"

/* For a port on which tests run, and which is reopened for them. */
uint64_t power_to_test_on(const char *port);

/* For the open port of a reflector. */
uint64_t power_to_reflect_on(const struct port_info *port, bool exception_path);
