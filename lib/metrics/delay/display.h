/* A histogram small enough to show. */
#pragma once

#include "metrics/delay/distribution.h"

/* Fills at most SUMMARY_MAX_BINS bins from a finished distribution, and returns how many. */
unsigned display_bins(const struct distribution *delays, struct display_bin *bins);
