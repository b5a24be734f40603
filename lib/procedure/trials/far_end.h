/* Before Y.1564 and RFC 2544: whether anything comes back at all. */
#pragma once

#include "procedure/trials/trial_series.h"

/* Fails, with the likeliest cause, if no stream gets even a short frame through. Where one does,
 * what the others lose is the circuit's fault, and is left for the test to find. */
int far_end_check(struct trial_series *series, struct error *err);
