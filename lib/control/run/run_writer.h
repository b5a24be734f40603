/* The thread that stores what the control lcore measures, so that no disk can hold that lcore up.
 * It also takes each closed interval to the events and the monitor, and tends the state directory.
 *
 * The control lcore calls these functions. None waits; their work is done in the order of the
 * calls, and a ticket is for run_writer_has_done(). */
#pragma once

#include "control/appliance.h"
#include "procedure/daemon_hooks.h"

struct run_writer;

struct run_writer *run_writer_start(struct appliance *appliance, struct error *err);

/* Waits for the work that is left, and fails if the disk has never taken some run. Takes NULL. */
int run_writer_stop(struct run_writer *writer, struct error *err);

bool run_writer_has_done(struct run_writer *writer, uint64_t ticket);

/* A run that has been marked as running. The run writer owns it until run_writer_end_run() is done.
 */
struct taken_run {
    struct run run;     /* without a record if none was due after all */
    int calibration;    /* from calibrations_open(), or -1 */
    struct error error; /* STATUS_OK unless the calibration that it names cannot be read */
};

/* Takes the oldest run that is due. *taken is valid once the ticket is done. */
uint64_t run_writer_take_run(struct run_writer *writer, const struct taken_run **taken);

/* step is the procedure's, or NULL. */
void run_writer_open_entry(struct run_writer *writer, const struct opening *opening,
                           const char *step);

/* Stores the request as a live change has left it, and then answers the client that waits. */
void run_writer_change_request(struct run_writer *writer, json_t *request);

/* Each takes a reference to the result, which nobody may alter from then on. If a run has no
 * result, `failure` says why. */
void run_writer_end_round(struct run_writer *writer, json_t *result);
uint64_t run_writer_end_run(struct run_writer *writer, json_t *result, const struct error *failure);

/* Whether the rounds that wait for a disk that hangs have taken all the memory that they may. */
bool run_writer_is_behind(struct run_writer *writer);
