/* What every command that runs a procedure does. */
#pragma once

#include "command.h"

int run_procedure(struct invocation *invocation, struct error *err);
