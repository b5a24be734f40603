/* Named counts, shared by the oracle's processes. Each keeps its shortest example. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "scenario.h"

enum tally_group {
    TALLY_COUNT,    /* of what was tried */
    TALLY_FAILURE,  /* any hit fails */
    TALLY_LEVEL,    /* ranges that hold at 95%; a hit is a miss */
    TALLY_DECISIVE, /* verdicts that should be a pass or a fail; a hit is neither */
    TALLY_SHOWN,    /* shares that nothing is asserted of */
    TALLY_GROUPS,
};

/* Before any process is forked. */
void tally_open(void);

/* What follows belongs to this scenario. With verbose, each detail is printed as it comes. */
void tally_begin(const struct scenario *scenario, uint64_t number, bool verbose);

/* detail is NULL unless it is a hit. */
void tally_add(enum tally_group group, const char *name, const char *detail);

/* How many failures this process has added. */
uint64_t tally_failures(void);

/* Whether there is no failure, and every share is high enough. */
bool tally_holds(void);

void tally_print(void);
