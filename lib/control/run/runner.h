/* The control lcore's work: it runs what is due, and publishes how things stand. */
#pragma once

#include "control/appliance.h"
#include "control/daemon_ports.h"

/* Publishes the state of an appliance that runs nothing. */
void runner_publish(struct appliance *appliance, struct daemon_ports *ports);

/* Until interrupt_requested(). A run that is under way then ends with a partial result. */
void runner_serve(struct appliance *appliance, struct daemon_ports *ports);
