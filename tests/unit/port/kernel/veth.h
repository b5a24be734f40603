/* A veth pair between two network namespaces of the test's own: a0 here, and b0 at the far end. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "clock/host.h"
#include "port/backend.h"

#define EXIT_SKIPPED 77
#define TEST_ETHERTYPE 0x88b6

enum side { NEAR, FAR };

extern struct port *ports[2]; /* by side; the teardown closes them */
extern struct warnings warnings;
extern struct error err;

/* Makes the namespaces and starts EAL. False, after a notice, where that is not allowed. */
bool veth_start(void);
int veth_setup(void **state);
int veth_teardown(void **state);
#define VETH_TEST(name) cmocka_unit_test_setup_teardown(name, veth_setup, veth_teardown)

/* Moves this thread there. */
void enter(enum side side);
void shell(enum side side, const char *command);
/* Until the kernel has noticed the carrier, it drops what is sent. */
void await_link(void);

/* Opens that side's end of the pair, to send and receive tests. NULL leaves the reason in err. */
struct port *try_open(enum side side, struct port_config config);
void open_both(void);

/* A broadcast frame that carries a number, after a tag if tpid is not zero. */
struct rte_mbuf *make_frame(enum side side, uint32_t number, unsigned size, uint16_t tpid);
uint32_t frame_number(const struct rte_mbuf *frame);
void send_frame(enum side side, struct rte_mbuf *frame);
void send_numbers(enum side side, uint32_t first, unsigned count);

/* next_frame() and next_tx_stamp() wait, and fail the test if nothing comes. */
struct rte_mbuf *next_frame(enum side side, nanos_t *stamp);
nanos_t next_tx_stamp(enum side side);

/* Receives and frees what is waiting, and returns how many frames that was. */
unsigned drain(enum side side);
