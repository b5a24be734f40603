/* Loss patterns (RFC 3357): loss periods, the distances between them, and noticeable losses. */
#pragma once

#include "metrics/sample.h"

/* Counts consecutive lost packets of the interval with this number. Calls come in order of seq. */
void periods_count_lost(struct sample *sample, uint32_t number, const struct loss_period *packets);

/* Counts the sample's latest loss period, if any, which can grow no more. */
void periods_end(struct sample *sample);

/* Adds a period to a summary's list, which keeps the earliest ones in order of time. */
void periods_insert(struct direction_summary *summary, const struct loss_period *period);

/* constrained: the user gave the loss constraint that noticeable losses need (RFC 3357 6.1). */
struct loss_figures periods_figures(const struct counts *counts, bool constrained);
