/* What truly happened to each test packet on the simulated link, for tests to compare results with.
 * It holds times and numbers as the link saw them, and works nothing out. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

#include "base/nanos.h"

/* Names the file that a link's events go to when it closes, as an array of struct sim_event. */
#define SIM_ACCOUNT_VARIABLE "IPPMETER_SIM_ACCOUNT"

enum sim_event_kind { SIM_ENTERED, SIM_ARRIVED, SIM_ARRIVED_DAMAGED };

/* A packet enters a path once, and then each of its copies that gets across arrives. */
struct sim_event {
    nanos_t time;    /* of the first bit in, or of the last bit out */
    uint32_t number; /* the packet's place on its path, from 0 */
    uint8_t kind;
    uint8_t direction; /* 0 is forward and 1 reverse */

    /* For SIM_ENTERED. */
    uint16_t size; /* of the frame, with its FCS */
    uint32_t seq;  /* the first four bytes of a UDP payload */
    uint16_t src_port;

    /* For an answer of the far end: the copy that it answers. */
    bool is_answer;
    uint32_t request;
    nanos_t request_arrived;
};

struct sim_account {
    struct sim_event *events; /* NULL unless one is kept */
    _Atomic size_t count;
};

/* *account must be all zeros. It keeps events only if the variable is set. */
int sim_account_open(struct sim_account *account, struct error *err);

/* For any lcore. */
void sim_account_add(struct sim_account *account, struct sim_event event);

/* Writes the file, or says on standard error why not. */
void sim_account_close(struct sim_account *account);
