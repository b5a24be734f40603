/* The control lcore's work: it runs what is due, and publishes how things stand. */
#pragma once

#include "control/appliance.h"
#include "control/daemon_ports.h"
#include "control/run/run_writer.h"

/* Publishes the status for the API. Consumes progress, which is NULL unless a run is under way. */
void runner_publish(struct appliance *appliance, struct daemon_ports *ports, json_t *progress);

/* Until interrupt_requested(). A run that is under way then ends with a partial result. */
void runner_serve(struct appliance *appliance, struct run_writer *writer,
                  struct daemon_ports *ports);
