/* Holds one result to the truth, and tallies what it finds. */
#pragma once

#include "setup.h"

struct comparison {
    const struct setup *setup;
    const struct history *history;
    bool real_time; /* a stall of the host may rightly leave any verdict open */
    bool verbose;   /* print each range beside its truth */
};

void compare_result(const struct comparison *comparison, const json_t *result, int status);
